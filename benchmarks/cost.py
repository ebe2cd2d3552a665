"""The cost of the maths: the general filter, replay, and large maps."""

import compileall
import math
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filterpy.kalman import KalmanFilter as FilterPyFilter

from benchmarks.data import bag_named
from benchmarks.scoreboard.kfloc import owners_file
from benchmarks.table import Row, against, print_table
from kf_localization.filters import KalmanFilter
from kf_localization.offline.replay.feed import Message, play
from kf_localization.offline.replay.simulated import as_messages, settings_of, world_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.scenario import scenario_file
from kf_localization.site.landmark_map import Landmark
from kf_localization.site.map_file import format_map

_CHECKOUT = Path(__file__).resolve().parents[1]
_KFLOC = [sys.executable, '-m', 'kf_localization']
_FIELD_SECONDS = 300
"""The length of `sim_field`."""
_EARLIER_RELEASE = '9e4008e'
"""The commit whose replay is the yardstick."""
_ROUNDS = 5
"""A timing is repeated so often, since one may fall into a busy moment."""
_MAPPING_SECONDS = 5
"""The stretch over which the load of mapping is taken."""
_MEASURED_KFLOC = """
import atexit, pathlib, re, runpy, time
status = pathlib.Path('/proc/self/status')
peak = lambda: re.findall(r'HWM:\\s*(\\d+)', status.read_text())[0]
atexit.register(lambda: print(time.process_time(), peak()))
runpy.run_module('kf_localization', run_name='__main__')
"""
"""`kfloc`, which prints its CPU time and peak memory. `ru_maxrss` would start at the parent's."""


class _ReplayCost(NamedTuple):
    seconds: float
    """CPU time."""
    memory: float
    """The peak, MiB."""


class _MappingCost(NamedTuple):
    landmarks: int
    """How many were mapped."""
    load: float
    """The share of a core that mapping takes."""
    prediction_load: float
    """The same while nothing is sighted."""
    update_time: float
    """One update of a landmark, in microseconds."""


def _best_times(steps: Sequence[Callable[[], Any]], number: int) -> list[float]:
    """Time the steps in turns, so that a busy moment hits them alike; return microseconds."""
    rounds = [[timeit.timeit(step, number=number) for step in steps] for _ in range(9)]
    return list(np.min(rounds, axis=0) / number * 1e6)


def _general_filter(size: int) -> Row:
    """Time a constant-velocity model whose positions, the first half, are measured."""
    half = size // 2
    F = np.eye(size) + 0.1 * np.eye(size, k=half)
    Q = 0.01 * np.eye(size)
    H = np.eye(half, size)
    R = np.eye(half)
    measurement = np.ones(half)
    ours = KalmanFilter(np.zeros(size), np.eye(size), F=F, Q=Q, H=H, R=R)
    theirs = FilterPyFilter(size, half)
    theirs.F, theirs.Q, theirs.H, theirs.R = F, Q, H, R

    def step(kalman_filter: Any) -> None:
        kalman_filter.predict()
        kalman_filter.update(measurement)

    our_time, their_time = _best_times([partial(step, ours), partial(step, theirs)], number=2000)
    label = f"A step at {size} states over FilterPy's ({our_time:.0f} and {their_time:.0f} us)"
    return label, our_time / their_time, against(our_time / their_time, 1.0)


def _replay_speed(folder: Path) -> Iterator[Row]:
    bag = bag_named('sim_field')
    compileall.compile_dir(_CHECKOUT / 'kf_localization', quiet=1)  # As an installation does.
    command = [*_KFLOC, 'replay', str(bag), '--config', str(owners_file(bag))]
    command += ['--out', str(folder)]

    def times_real_time(*flags: str) -> float:
        replay = partial(subprocess.run, [*command, *flags], check=True, capture_output=True)
        return _FIELD_SECONDS / min(timeit.repeat(replay, number=1, repeat=3))

    label = '`kfloc replay` of `sim_field` {} the report, times real time'
    yield label.format('with'), times_real_time(), ''
    speed = times_real_time('--no-report')
    yield label.format('without'), speed, against(speed, least=50)


def _replay_cost(
    bag: Path, config: Path, out: Path, *flags: str, source: Path = _CHECKOUT
) -> _ReplayCost:
    """Replay a bag with the package that lies in the folder `source`."""
    command = [sys.executable, '-c', _MEASURED_KFLOC, 'replay', str(bag)]
    command += ['--config', str(config), '--out', str(out), *flags]
    done = subprocess.run(command, cwd=source, check=True, capture_output=True, text=True)
    seconds, kibibytes = done.stdout.split()[-2:]
    return _ReplayCost(float(seconds), int(kibibytes) / 1024)


def _against_the_earlier_release(folder: Path) -> Iterator[Row]:
    """Replay with both at once, since a machine's speed drifts over seconds."""
    archive = subprocess.run(
        ['git', 'archive', _EARLIER_RELEASE], cwd=_CHECKOUT, capture_output=True
    )
    if archive.returncode:
        yield f'Skipped: this checkout lacks commit {_EARLIER_RELEASE}', '', ''
        return
    released = folder / 'released'
    released.mkdir()
    subprocess.run(['tar', '-x'], cwd=released, input=archive.stdout, check=True)
    compileall.compile_dir(released / 'kf_localization', quiet=1)
    bag = bag_named('sim_field').resolve()

    def seconds(source: Path) -> float:
        out = folder / f'by_{source.name}'
        return _replay_cost(bag, owners_file(bag), out, '--no-report', source=source).seconds

    with ThreadPoolExecutor(2) as pool:
        rounds = [list(pool.map(seconds, (_CHECKOUT, released))) for _ in range(_ROUNDS)]
    ratio = statistics.median(ours / theirs for ours, theirs in rounds)
    yield f"Replay's time over that of commit {_EARLIER_RELEASE}", ratio, against(ratio, 0.75)


def _simulated_bag(folder: Path, seconds: int, *flags: str) -> Path:
    bag = folder / f'bag_{seconds}'
    simulate = ['simulate', 'outdoor', '--out', str(bag), '--duration', str(seconds), *flags]
    subprocess.run([*_KFLOC, *simulate], check=True, capture_output=True)
    return bag


def _cost_of_simulated(bag: Path) -> _ReplayCost:
    return _replay_cost(bag, scenario_file('outdoor'), Path(f'{bag}_out'))


def _replay_growth(folder: Path) -> Iterator[Row]:
    short = _cost_of_simulated(_simulated_bag(folder, 100))
    long = _cost_of_simulated(_simulated_bag(folder, 1000))
    ratio = long.seconds / short.seconds
    yield 'Replay time at ten times the length', ratio, against(ratio, 10)


def _ten_hours(folder: Path) -> Iterator[Row]:
    """Use fewer messages than usual, which saves time and changes nothing that grows."""
    rates = '--set=wheels.rate=30', '--set=imu.rate=10', '--set=gps.rate=1'
    one_hour = _simulated_bag(folder, 3600, *rates)
    ten_hours = _simulated_bag(folder, 36_000, *rates)
    # Side by side, since a machine's speed drifts over minutes.
    with ThreadPoolExecutor(1) as pool:
        long_run = pool.submit(_cost_of_simulated, ten_hours)
        short_runs = [_cost_of_simulated(one_hour)]
        while not long_run.done():
            short_runs.append(_cost_of_simulated(one_hour))
    short = _ReplayCost(*np.mean(short_runs, axis=0).tolist())
    long = long_run.result()
    ratio = long.seconds / short.seconds
    yield 'Replay time, ten hours over one', ratio, against(ratio, 10)
    label = f'Peak memory of those replays ({short.memory:.0f} and {long.memory:.0f} MiB)'
    yield label, long.memory / short.memory, ''
    megabytes = Path(f'{ten_hours}_out', 'report.html').stat().st_size / 1e6
    yield 'The report of the ten hours, MB', megabytes, against(megabytes, 5)


def _grid_map(folder: Path, count: int, spacing: float) -> str:
    """Write the `count` landmarks of a grid that are nearest to the scenarios' route."""
    middle = (6, 4)
    side = math.isqrt(count) + 3
    points = [
        (spacing * column + 6.3, spacing * row + 4.4)
        for column in range(-side, side)
        for row in range(-side, side)
    ]
    points.sort(key=partial(math.dist, middle))
    path = folder / f'grid_{count}.csv'
    path.write_text(format_map({key: Landmark(*xy) for key, xy in enumerate(points[:count])}))
    return str(path)


def _cpu_seconds(pipeline: Pipeline, messages: Sequence[Message]) -> float:
    start = time.process_time()
    for _ in play(pipeline, messages):
        pass
    return time.process_time() - start


def _large_survey(folder: Path, has_ids: bool) -> Row:
    small = _grid_map(folder, 100, spacing=3.0)
    large = _grid_map(folder, 10_000, spacing=3.0)
    world = world_of(
        'warehouse', {'landmarks.map_file': small, 'landmarks.ids': has_ids, 'route.start_yaw': 0}
    )
    messages = list(as_messages(world.run(30), settings_of('warehouse')))

    def seconds(map_file: str) -> float:
        changes = {
            'landmarks.message': 'marker_array' if has_ids else 'pose_array',
            'landmarks.map_file': map_file,
            'initial_pose.x': 0,
            'initial_pose.yaw': 0,
        }
        return _cpu_seconds(Pipeline(settings_of('warehouse', changes)), messages)

    few, many = np.min([[seconds(small), seconds(large)] for _ in range(_ROUNDS)], axis=0).tolist()
    label = f'10,000 surveyed landmarks over 100, {"with" if has_ids else "without"} ids'
    return label, many / few, against(many / few, 1.1)


def _mapping_cost(folder: Path, count: int, warm_up: float) -> _MappingCost:
    """Map a grid for `warm_up` seconds, and then time what follows."""
    map_file = _grid_map(folder, count, spacing=16 / count**0.5)
    world = world_of('mapping', {'landmarks.map_file': map_file, 'landmarks.rate': 10})
    pipeline = Pipeline(settings_of('mapping'))
    _cpu_seconds(pipeline, list(as_messages(world.run(warm_up), pipeline.settings)))
    snapshot = pipeline.snapshot
    belief = snapshot.belief

    later = list(as_messages(world.run(warm_up + 2 * _MAPPING_SECONDS), pipeline.settings))
    half = len(later) // 2
    blind = [(role, at, record) for role, at, record in later[half:] if role != 'landmarks']
    load = _cpu_seconds(pipeline, later[:half]) / _MAPPING_SECONDS
    prediction_load = _cpu_seconds(pipeline, blind) / _MAPPING_SECONDS

    # The last landmark's position less the robot's, which is the first two states.
    jacobian = np.zeros((2, belief.size))
    jacobian[:, :2] = -np.eye(2)
    jacobian[:, -2:] = np.eye(2)
    (update_time,) = _best_times(
        [lambda: snapshot.copy().update(np.zeros(2), jacobian, np.eye(2))], number=5
    )
    return _MappingCost(len(belief.features.slots), load, prediction_load, update_time)


def _mapping(folder: Path) -> Iterator[Row]:
    usual = _mapping_cost(folder, 200, warm_up=100)
    label = f'Share of a core mapping {usual.landmarks} landmarks, 80 ms late at 10 Hz'
    yield label, usual.load, against(usual.load, 0.25)

    # If a cost is c n^p for n landmarks, p is the logarithm of its ratio to the base of n's.
    few = _mapping_cost(folder, 100, warm_up=50)
    many = _mapping_cost(folder, 400, warm_up=50)
    growth = many.landmarks / few.landmarks
    power = math.log(many.prediction_load / few.prediction_load, growth)
    yield 'Power by which prediction grows with mapped landmarks', power, against(power, 1)
    power = math.log(many.update_time / few.update_time, growth)
    yield 'Power by which an update grows', power, against(power, 2)


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = chain(
            (_general_filter(size) for size in (4, 12)),
            _replay_speed(folder),
            _against_the_earlier_release(folder),
            _replay_growth(folder),
            (_large_survey(folder, has_ids) for has_ids in (True, False)),
            _mapping(folder),
            _ten_hours(folder),
        )
        print_table('Cost', ['Measure', 'Ours', 'Target'], rows)


if __name__ == '__main__':
    main()
