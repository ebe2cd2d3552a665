"""Monte Carlo consistency, and long runs, on the simulator."""

import multiprocessing
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.table import against, print_table
from kf_localization.offline.replay.feed import play
from kf_localization.offline.replay.simulated import as_messages, settings_of, simulate, world_of
from kf_localization.offline.scoring.track import compare
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.scenario import load_scenario
from kf_localization.sim.world import START
from kf_localization.tools.textbook import textbook_on

SEEDS = 50
CASES = {
    'Differential, GPS': ('outdoor', 180, 4.0),
    'Differential, RTK on a lawn': ('lawn', 120, 4.0),
    'Mecanum, surveyed landmarks': ('warehouse', 90, 4.0),
    'Differential, mapping over four loops': ('mapping', 180, 4.5),
}
_DEMO_SECONDS = 120
_DIVERGED = 30.0
"""A run's mean NEES above this, ten times the right one, counts as divergence."""


def one_seed(scenario: str, seconds: float, seed: int) -> tuple[float, float, float]:
    """Return the mean pose NEES, the coverage and the RMSE."""
    errors = simulate(scenario, seconds, {'seed': seed}, {'max_output_rate': 10}).errors()
    errors = errors.between(5.0)  # At rest on a start pose that defines the map, NEES is zero.
    return float(errors.nees().mean()), errors.coverage, errors.rmse


def _monte_carlo(pool: Any) -> Iterator[Sequence[Any]]:
    for name, (scenario, seconds, most) in CASES.items():
        runs = np.array(pool.starmap(one_seed, [(scenario, seconds, s) for s in range(SEEDS)]))
        nees, coverage, rmse = runs.mean(axis=0).tolist()
        worst, diverged = float(runs[:, 0].max()), int((runs[:, 0] > _DIVERGED).sum())
        yield name, nees, against(nees, most, 2), f'{coverage:.0%}', rmse, worst, diverged


def _demo_seed(seed: int) -> tuple[float, ...]:
    run = simulate('mishaps', _DEMO_SECONDS, {'seed': seed})
    world = load_scenario('mishaps', {'seed': seed})
    track = textbook_on(world, settings_of('mishaps'), _DEMO_SECONDS, START)
    ours, theirs = run.errors(), compare(track, run.truth)
    return ours.rmse, ours.coverage, theirs.rmse, theirs.coverage


def _demo(pool: Any) -> Iterator[Sequence[Any]]:
    runs = np.array(pool.map(_demo_seed, range(SEEDS)))
    for name, own, other in (('kf_localization', 0, 2), ('Textbook EKF', 2, 0)):
        rmse, inside = runs[:, own], f'{runs[:, own + 1].mean():.0%}'
        yield name, float(np.median(rmse)), rmse.max(), inside, int((rmse < runs[:, other]).sum())


def _hour_without_a_reference() -> Sequence[Any]:
    world = world_of('outdoor', {'gps.rate': 0, 'route.type': 'random', 'route.size': 100})
    pipeline = Pipeline(settings_of('outdoor', {'sensors': ['imu'], 'max_output_rate': 1}))
    for _ in play(pipeline, as_messages(world.run(3600), pipeline.settings)):
        pass
    report = {name: entry['value'] for name, entry in pipeline.calibration().items()}
    true_ratio = world.robot.separation / np.mean(world.robot.radii)
    ratio = report['wheel_separation'] / report['wheel_radius'] / true_ratio
    moved = (abs(report[name] - 1) for name in ('wheel_scale', 'gyro_scale'))
    return (
        'An hour on wheels and gyro',
        'wheel scale moved {:.2%}, gyro scale {:.2%}; '.format(*moved)
        + f'track over radius is {abs(ratio - 1):.1%} off',
    )


def _ten_hours() -> Sequence[Any]:
    import psutil  # The tests use this module, and need not have it.

    slow = {
        'wheels.rate': 10,
        'imu.rate': 20,
        'gps.rate': 1,
        'landmarks.rate': 1,
        'pose.rate': 0.2,
    }
    world, pipeline = world_of('all_sensors', slow), Pipeline(settings_of('all_sensors'))
    sizes = []
    for hours in (1, 10):
        for _ in play(pipeline, as_messages(world.run(3600 * hours), pipeline.settings)):
            pass
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    return (
        'Ten hours with every sensor',
        'memory {:.1f} MiB after one hour, {:.1f} after ten'.format(*sizes),
    )


def main() -> None:
    """Print the tables."""
    head = ['Case', 'Mean pose NEES', 'Target', 'Coverage', 'RMSE, m', 'Worst NEES', 'Diverged']
    with multiprocessing.Pool() as pool:
        long_runs = [pool.apply_async(each) for each in (_ten_hours, _hour_without_a_reference)]
        print_table(f'Over {SEEDS} seeds', head, _monte_carlo(pool))
        head = ['Filter', 'Median RMSE, m', 'Worst', 'Inside', 'Seeds won']
        print_table("The demo's drive", head, _demo(pool))
        print_table('Long runs', ['Run', 'Result'], (each.get() for each in long_runs))


if __name__ == '__main__':
    main()
