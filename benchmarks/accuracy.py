"""The simulated recordings beside simpler filters, and the cases with landmarks."""

import multiprocessing
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks import variants
from benchmarks.table import against, print_table
from kf_localization.offline.replay.smoothing import smooth
from kf_localization.offline.scoring.track import Errors, compare
from kf_localization.tools.textbook import TextbookFilter
from support import RECORDINGS
from support.recordings import messages, replay, settings_for, start_pose

TARGETS = {'sim_field': 0.90, 'sim_rtk': 0.50, 'sim_warehouse': 0.025}
MAP_TARGETS = {'lost_in_the_woods': 0.02, 'mrclam6_robot3': 0.11, 'mrclam7_robot2': 0.03}
NO_START_POSE = ('sim_field', 'sim_rtk')
MAPPING = {'landmarks.map_file': '', 'landmarks.discover': True}
_OUTAGE = (180.0, 240.0)


def figure(name: str, errors: Errors) -> float:
    """Return the RMSE, or for `sim_rtk` the worst error in its outage."""
    return float(errors.between(*_OUTAGE).distance.max()) if name == 'sim_rtk' else errors.rmse


def _recording(name: str) -> Sequence[Any]:
    start = start_pose(messages(name))
    run = replay(name, {} if name in NO_START_POSE else start, links=True)
    errors, smoothed = run.errors(), run.errors(smooth(run, ()))
    others = []
    for updates in (False, True):
        baseline = TextbookFilter(settings_for(name), tuple(start.values()), updates)
        others.append(compare(baseline.run(messages(name)), run.truth))
    reckoned, textbook = (each.between(errors.times[0]) for each in others)
    ours = figure(name, errors)
    return (
        f'`{name}`' + ', worst in the outage' * (name == 'sim_rtk'),
        *(ours, against(ours, TARGETS[name])),
        f'{errors.coverage:.0%}' + ' MISSED' * (errors.coverage < 0.85),
        float(errors.nees(2).mean()),
        f'{figure(name, smoothed):.3g}' + ' WORSE' * (smoothed.rmse > errors.rmse + 1e-5),
        figure(name, reckoned),
        f'{figure(name, textbook):.3g} ({textbook.coverage:.0%})',
    )


def _landmark_case(case: str) -> Sequence[Any]:
    name = 'sim_warehouse'
    if case in MAP_TARGETS:
        run = replay(case, {**start_pose(messages(case)), **MAPPING})
        error, count = variants.map_error(run, RECORDINGS / case / 'landmarks.csv')
        return (
            f'`{case}`, error of its {count} mapped landmarks',
            error,
            against(error, MAP_TARGETS[case]),
            '',
        )
    changes, given, target = {
        'no start pose': ({}, None, 0.03),
        '5 % of ids wrong': ({}, variants.with_wrong_ids(name, 0.05), 0.03),
        'no ids, 2 false sightings a message': (
            start_pose(messages(name)),
            variants.without_ids(name, 2),
            0.04,
        ),
        'no map': ({**start_pose(messages(name)), **MAPPING}, None, 0.06),
    }[case]
    errors = replay(name, changes, given).errors()
    return f'`{name}`, {case}', errors.rmse, against(errors.rmse, target), f'{errors.coverage:.0%}'


def main() -> None:
    """Print both tables."""
    if not RECORDINGS.is_dir():
        print(f'Skipped: no recordings in {RECORDINGS}; set KF_RECORDINGS.', file=sys.stderr)
        return
    head = ['Recording', 'Ours', 'Target', 'Coverage', 'NEES (2)', 'Smoothed']
    cases = ['no start pose', '5 % of ids wrong', 'no ids, 2 false sightings a message', 'no map']
    with multiprocessing.Pool() as pool, np.errstate(all='ignore'):
        rows = pool.imap(_recording, TARGETS)
        print_table('Position RMSE, m', [*head, 'Dead reckoning', 'Textbook EKF'], rows)
        rows = pool.imap(_landmark_case, [*cases, *MAP_TARGETS])
        print_table('Landmarks, RMS error in m', ['Case', 'Ours', 'Target', 'Coverage'], rows)


if __name__ == '__main__':
    main()
