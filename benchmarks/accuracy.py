"""The long simulated drives beside simpler filters, the cases with landmarks, and `further`."""

import multiprocessing
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import further, variants
from benchmarks.data import bag_named, present
from benchmarks.in_process import messages, pipeline_for, replay
from benchmarks.scoreboard.bags import read_truth, start_pose
from benchmarks.scoreboard.generators.sensors import OUTAGE
from benchmarks.scoreboard.verdict import MOSTLY_INSIDE
from benchmarks.table import Row, against, marked, print_table
from kf_localization.offline.replay.feed import Message
from kf_localization.offline.replay.smoothing import smooth
from kf_localization.offline.scoring.track import Errors, compare
from kf_localization.tools.textbook import TextbookFilter

TARGETS = {'sim_field': 0.90, 'sim_rtk': 0.50, 'sim_warehouse': 0.025}
"""The RMSE of each long drive, m, but for `sim_rtk` the worst error in its outage."""
WITHOUT_START_POSE = ('sim_field', 'sim_rtk')
_MAP_TARGETS = {'lost_in_the_woods': 0.02, 'mrclam6_robot3': 0.11, 'mrclam7_robot2': 0.03}
"""The RMS error of the landmarks that are mapped on each recording, m."""
_MAPPING = {'landmarks.map_file': '', 'landmarks.discover': True}
_ROUNDING = 1e-5
"""The smoothed RMSE may exceed the filtered one by so much without being worse, m."""


class _WarehouseCase(NamedTuple):
    """A harder condition on `sim_warehouse`."""

    what: str
    target: float
    """The RMSE, m."""
    has_start_pose: bool = False
    has_map: bool = True
    sightings: Callable[[Path], Iterable[Message]] = messages


_WAREHOUSE_CASES = (
    _WarehouseCase('no start pose', target=0.03),
    _WarehouseCase(
        '5 % of ids wrong', target=0.03, sightings=partial(variants.with_wrong_ids, share=0.05)
    ),
    _WarehouseCase(
        'no ids, 2 false sightings a message',
        target=0.04,
        has_start_pose=True,
        sightings=partial(variants.without_ids, clutter=2),
    ),
    _WarehouseCase('no map', target=0.06, has_start_pose=True, has_map=False),
)


def _figure(name: str, errors: Errors) -> float:
    """Return the figure that `TARGETS` is of."""
    return float(errors.between(*OUTAGE).distance.max()) if name == 'sim_rtk' else errors.rmse


def _long_drive_row(name: str) -> Row:
    bag = bag_named(name)
    start = start_pose(read_truth(bag))
    run = replay(bag, {} if name in WITHOUT_START_POSE else start, links=True)
    filtered = run.errors()
    smoothed = run.errors(smooth(run, ()))

    def baseline(updates: bool) -> Errors:
        textbook = TextbookFilter(pipeline_for(bag).settings, tuple(start.values()), updates)
        return compare(textbook.run(messages(bag)), run.truth).between(filtered.times[0])

    dead_reckoning = baseline(updates=False)
    textbook_ekf = baseline(updates=True)
    return (
        f'`{name}`, worst in the outage' if name == 'sim_rtk' else f'`{name}`',
        _figure(name, filtered),
        against(_figure(name, filtered), TARGETS[name]),
        marked(f'{filtered.coverage:.0%}', filtered.coverage >= MOSTLY_INSIDE),
        float(filtered.nees(2).mean()),
        marked(f'{_figure(name, smoothed):.3g}', smoothed.rmse <= filtered.rmse + _ROUNDING),
        _figure(name, dead_reckoning),
        f'{_figure(name, textbook_ekf):.3g} ({textbook_ekf.coverage:.0%})',
    )


def _warehouse_row(case: _WarehouseCase) -> Row:
    bag = bag_named('sim_warehouse')
    start = start_pose(read_truth(bag)) if case.has_start_pose else {}
    mapping = {} if case.has_map else _MAPPING
    errors = replay(bag, {**start, **mapping}, case.sightings(bag)).errors()
    label = f'`sim_warehouse`, {case.what}'
    return label, errors.rmse, against(errors.rmse, case.target), f'{errors.coverage:.0%}'


def _map_row(name: str) -> Row:
    bag = bag_named(name)
    run = replay(bag, {**start_pose(read_truth(bag)), **_MAPPING})
    error, count = variants.map_error(run, bag / 'landmarks.csv')
    return f'`{name}`', count, error, against(error, _MAP_TARGETS[name])


def main() -> None:
    """Print the tables."""
    with multiprocessing.Pool() as pool, np.errstate(all='ignore'):
        head = ['Drive', 'Ours', 'Target', 'Inside', 'NEES (2)', 'Smoothed']
        head += ['Dead reckoning', 'Textbook EKF']
        print_table('Position RMSE, m', head, pool.imap(_long_drive_row, TARGETS))

        head = ['Case', 'RMSE, m', 'Target', 'Inside']
        print_table('Landmarks', head, pool.imap(_warehouse_row, _WAREHOUSE_CASES))

        head = ['Recording', 'Landmarks', 'RMS error, m', 'Target']
        print_table('Maps', head, pool.imap(_map_row, present(_MAP_TARGETS)))
    further.main()


if __name__ == '__main__':
    main()
