"""Accuracy and coverage on the recordings."""

import multiprocessing
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks import recordings
from benchmarks.baselines import TextbookFilter
from benchmarks.recordings import RECORDINGS, replay, settings_for, start_pose
from benchmarks.table import against, print_table
from kf_localization.offline.smoothing import smooth
from kf_localization.offline.track import Errors, Track, compare

TARGETS = {
    'sim_field': 0.90,
    'sim_rtk': 0.50,
    'sim_warehouse': 0.025,
    'nclt_2013_01_10': 5.6,
    'nclt_2013_04_05': 7.3,
    'mrclam6_robot3': 0.17,
    'mrclam7_robot2': 0.13,
    'lost_in_the_woods': 0.028,
    'polimi_mecanum_1': 0.20,
    'polimi_mecanum_2': 0.20,
}
MAP_TARGETS = {'lost_in_the_woods': 0.02, 'mrclam6_robot3': 0.11, 'mrclam7_robot2': 0.03}
NO_START_POSE = ('sim_field', 'sim_rtk')
MAPPING = {'landmarks.map_file': '', 'landmarks.discover': True}
_OUTAGE = (180.0, 240.0)


def figure(name: str, errors: Errors) -> float:
    """Return the RMSE, or for `sim_rtk` the worst error in its outage."""
    return float(errors.between(*_OUTAGE).distance.max()) if name == 'sim_rtk' else errors.rmse


def _recording(name: str) -> Sequence[Any]:
    start = start_pose(name)
    run = replay(name, {} if name in NO_START_POSE else start, links=True)
    errors, smoothed = run.errors(), run.errors(smooth(run, ()))
    others = []
    for updates in (False, True):
        baseline = TextbookFilter(settings_for(name), tuple(start.values()), updates)
        others.append(compare(baseline.run(recordings.messages(name)), run.truth))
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


def _husky() -> Sequence[Any]:
    kept, withheld = recordings.without_withheld_fixes('cra_husky')
    run = replay('cra_husky', given=kept, links=True)

    def distance(track: Track) -> float:
        return recordings.distance_to_fixes(track, run.pipeline, withheld)

    ours, smoothed = distance(run.filtered), smooth(run, ())
    # With no truth, the baselines start where the smoother says the robot did.
    settings = settings_for(
        'cra_husky',
        {f'datum.{k}': v for k, v in run.pipeline.georeference.frame.datum._asdict().items()},
    )
    start = tuple(smoothed.rows[0, :3].tolist())
    others = (distance(TextbookFilter(settings, start, on).run(kept)) for on in (False, True))
    return (
        '`cra_husky`, withheld fixes',
        ours,
        against(ours, 1.6),
        '',
        '',
        distance(smoothed),
        *others,
    )


def _row(name: str) -> Sequence[Any]:
    return _husky() if name == 'cra_husky' else _recording(name)


def _landmark_case(case: str) -> Sequence[Any]:
    name = 'sim_warehouse'
    if case in MAP_TARGETS:
        run = replay(case, {**start_pose(case), **MAPPING})
        error, count = recordings.map_error(run, RECORDINGS / case / 'landmarks.csv')
        return (
            f'`{case}`, error of its {count} mapped landmarks',
            error,
            against(error, MAP_TARGETS[case]),
            '',
        )
    changes, given, target = {
        'no start pose': ({}, None, 0.03),
        '5 % of ids wrong': ({}, recordings.with_wrong_ids(name, 0.05), 0.03),
        'no ids, 2 false sightings a message': (
            start_pose(name),
            recordings.without_ids(name, 2),
            0.04,
        ),
        'no map': ({**start_pose(name), **MAPPING}, None, 0.06),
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
        rows = pool.imap(_row, [*TARGETS, 'cra_husky'])
        print_table('Position RMSE, m', [*head, 'Dead reckoning', 'Textbook EKF'], rows)
        rows = pool.imap(_landmark_case, [*cases, *MAP_TARGETS])
        print_table('Landmarks, RMS error in m', ['Case', 'Ours', 'Target', 'Coverage'], rows)


if __name__ == '__main__':
    main()
