"""Monte Carlo consistency, and long runs, on the package's simulator."""

import multiprocessing
import statistics
from collections.abc import Iterator
from functools import partial
from multiprocessing.pool import Pool
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.table import Row, against, print_table
from kf_localization.offline.replay.feed import play
from kf_localization.offline.replay.simulated import as_messages, settings_of, simulate, world_of
from kf_localization.offline.scoring.track import Errors, compare
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.scenario import load_scenario
from kf_localization.sim.world import START, World
from kf_localization.tools.textbook import textbook_on

_SEEDS = range(50)
_LEAST_NEES = 2
"""A mean pose NEES of 3 is right, and one below this is needlessly cautious."""
_DIVERGED_NEES = 30.0
"""A run's mean NEES above this, ten times the right one, counts as divergence."""
_SCORED_FROM = 5.0
"""Until then the robot rests on a start pose that defines the map, where NEES is zero, s."""
_DEMO_SECONDS = 120
"""The simulated length of the demo's drive."""
_HOUR = 3600
_MEBIBYTE = 2**20


class _Case(NamedTuple):
    what: str
    scenario: str
    seconds: float
    most_nees: float


_CASES = (
    _Case('Differential, GPS', 'outdoor', seconds=180, most_nees=4.0),
    _Case('Differential, RTK on a lawn', 'lawn', seconds=120, most_nees=4.0),
    _Case('Mecanum, surveyed landmarks', 'warehouse', seconds=90, most_nees=4.0),
    _Case('Differential, mapping over four loops', 'mapping', seconds=180, most_nees=4.5),
)


def _one_seed(case: _Case, seed: int) -> Errors:
    run = simulate(case.scenario, case.seconds, {'seed': seed}, {'max_output_rate': 10})
    return run.errors().between(_SCORED_FROM)


def _monte_carlo_rows(pool: Pool) -> Iterator[Row]:
    for case in _CASES:
        runs = pool.map(partial(_one_seed, case), _SEEDS)
        nees_by_seed = [float(errors.nees().mean()) for errors in runs]
        mean_nees = statistics.mean(nees_by_seed)
        yield (
            case.what,
            mean_nees,
            against(mean_nees, most=case.most_nees, least=_LEAST_NEES),
            f'{statistics.mean(errors.coverage for errors in runs):.0%}',
            statistics.mean(errors.rmse for errors in runs),
            max(nees_by_seed),
            sum(nees > _DIVERGED_NEES for nees in nees_by_seed),
        )


def _demo_seed(seed: int) -> tuple[Errors, Errors]:
    """Return the errors of this filter and of the textbook EKF on the demo's drive."""
    run = simulate('mishaps', _DEMO_SECONDS, {'seed': seed})
    world = load_scenario('mishaps', {'seed': seed})
    textbook = textbook_on(world, settings_of('mishaps'), _DEMO_SECONDS, START)
    return run.errors(), compare(textbook, run.truth)


def _demo_rows(pool: Pool) -> Iterator[Row]:
    ours, textbook = zip(*pool.map(_demo_seed, _SEEDS), strict=True)
    for name, runs, rivals in (
        ('kf_localization', ours, textbook),
        ('Textbook EKF', textbook, ours),
    ):
        yield (
            name,
            statistics.median(errors.rmse for errors in runs),
            max(errors.rmse for errors in runs),
            f'{statistics.mean(errors.coverage for errors in runs):.0%}',
            sum(own.rmse < rival.rmse for own, rival in zip(runs, rivals, strict=True)),
        )


def _drive_until(pipeline: Pipeline, world: World, seconds: float) -> None:
    """Feed the pipeline until this time of the world's, and keep none of its output."""
    for _ in play(pipeline, as_messages(world.run(seconds), pipeline.settings)):
        pass


def _hour_without_a_reference() -> Row:
    """Show that what nothing observes, the two scales, does not drift."""
    world = world_of('outdoor', {'gps.rate': 0, 'route.type': 'random', 'route.size': 100})
    pipeline = Pipeline(settings_of('outdoor', {'sensors': ['imu'], 'max_output_rate': 1}))
    _drive_until(pipeline, world, _HOUR)
    learned = {name: entry['value'] for name, entry in pipeline.calibration().items()}
    true_ratio = world.robot.separation / np.mean(world.robot.radii)
    ratio_error = learned['wheel_separation'] / learned['wheel_radius'] / true_ratio - 1
    return (
        'An hour on wheels and gyro',
        f'wheel scale moved {abs(learned["wheel_scale"] - 1):.2%}, '
        f'gyro scale {abs(learned["gyro_scale"] - 1):.2%}; '
        f'track over radius is {abs(ratio_error):.1%} off',
    )


def _ten_hours() -> Row:
    """Show that the memory does not grow. Low rates save time, and change nothing that could."""
    rates = {'wheels': 10, 'imu': 20, 'gps': 1, 'landmarks': 1, 'pose': 0.2}
    world = world_of('all_sensors', {f'{name}.rate': rate for name, rate in rates.items()})
    pipeline = Pipeline(settings_of('all_sensors'))
    _drive_until(pipeline, world, _HOUR)
    after_one = psutil.Process().memory_info().rss / _MEBIBYTE
    _drive_until(pipeline, world, 10 * _HOUR)
    after_ten = psutil.Process().memory_info().rss / _MEBIBYTE
    result = f'memory {after_one:.1f} MiB after one hour, {after_ten:.1f} after ten'
    return 'Ten hours with every sensor', result


def main() -> None:
    """Print the tables."""
    with multiprocessing.Pool() as pool:
        long_runs = [pool.apply_async(each) for each in (_ten_hours, _hour_without_a_reference)]
        head = ['Case', 'Mean pose NEES', 'Target', 'Inside', 'RMSE, m', 'Worst NEES', 'Diverged']
        print_table(f'Over {len(_SEEDS)} seeds', head, _monte_carlo_rows(pool))
        head = ['Filter', 'Median RMSE, m', 'Worst', 'Inside', 'Seeds won']
        print_table("The demo's drive", head, _demo_rows(pool))
        print_table('Long runs', ['Run', 'Result'], (each.get() for each in long_runs))


if __name__ == '__main__':
    main()
