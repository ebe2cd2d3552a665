"""The cost of the maths: the general filter, replay, and large maps."""

import compileall
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter as FilterPyFilter

from benchmarks.table import against, print_table
from kf_localization.filters import KalmanFilter
from kf_localization.offline.replay.feed import Message, play
from kf_localization.offline.replay.simulated import as_messages, settings_of, world_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.scenario import scenario_file
from kf_localization.site.landmark_map import Landmark
from kf_localization.site.map_file import format_map
from support import RECORDINGS, ROOT

_FIELD_SECONDS, _RELEASE = 300, '9e4008e'
_MEASURED_KFLOC = """
import atexit, pathlib, re, runpy, time
status = pathlib.Path('/proc/self/status')
peak = lambda: re.findall(r'HWM:\\s*(\\d+)', status.read_text())[0]
atexit.register(lambda: print(time.process_time(), peak()))
runpy.run_module('kf_localization', run_name='__main__')
"""
"""It reads its own peak memory, since `ru_maxrss` would start at the parent's."""


def _best(steps: Sequence[Callable[[], Any]], number: int) -> list[float]:
    """Time the steps in turns, so that a busy moment hits them alike; return microseconds."""
    rounds = [[timeit.timeit(step, number=number) for step in steps] for _ in range(9)]
    return (np.min(rounds, axis=0) / number * 1e6).tolist()


def _linear(size: int) -> Sequence[Any]:
    half = size // 2
    F, H = np.eye(size) + 0.1 * np.eye(size, k=half), np.eye(half, size)
    Q, R, z = 0.01 * np.eye(size), np.eye(half), np.ones(half)
    ours, theirs = (
        KalmanFilter(np.zeros(size), np.eye(size), F=F, Q=Q, H=H, R=R),
        FilterPyFilter(size, half),
    )
    theirs.F, theirs.Q, theirs.H, theirs.R = F, Q, H, R
    times = _best([lambda f=f: (f.predict(), f.update(z)) for f in (ours, theirs)], 2000)
    ratio = times[0] / times[1]
    label = f"A step at {size} states over FilterPy's ({times[0]:.0f} and {times[1]:.0f} us)"
    return label, ratio, against(ratio, 1.0)


def _replays(folder: Path) -> Iterator[Sequence[Any]]:
    bag = RECORDINGS / 'sim_field'
    if not bag.is_dir():
        yield f'Replay skipped: no {bag}', '', ''
        return
    compileall.compile_dir(ROOT / 'kf_localization', quiet=1)  # As an installation does.
    command = [sys.executable, '-m', 'kf_localization', 'replay', str(bag), '--out', str(folder)]
    command += ['--config', str(bag / 'robot.yaml')]
    for flags, label, target in (([], 'with', 0), (['--no-report'], 'without', 50)):
        replay = partial(subprocess.run, command + flags, check=True, capture_output=True)
        speed = _FIELD_SECONDS / min(timeit.repeat(replay, number=1, repeat=3))
        yield (
            f'`kfloc replay` of `sim_field` {label} the report, times real time',
            speed,
            against(speed, least=target) if target else '',
        )


def _against_the_release(folder: Path) -> Iterator[Sequence[Any]]:
    """Replay with both at once, since a machine's speed drifts over seconds."""
    bag, released = RECORDINGS / 'sim_field', folder / 'released'
    archive = subprocess.run(['git', 'archive', _RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode or not bag.is_dir():
        yield f'Skipped: commit {_RELEASE} or {bag} is not here', '', ''
        return
    released.mkdir()
    subprocess.run(['tar', '-x'], cwd=released, input=archive.stdout, check=True)
    compileall.compile_dir(released / 'kf_localization', quiet=1)

    def seconds(source: Path) -> float:
        command = [sys.executable, '-c', _MEASURED_KFLOC, 'replay', str(bag), '--no-report']
        command += [
            '--config',
            str(bag / 'robot.yaml'),
            '--out',
            str(folder / f'by_{source.name}'),
        ]
        done = subprocess.run(command, cwd=source, check=True, capture_output=True, text=True)
        return float(done.stdout.split()[-2])

    with ThreadPoolExecutor(2) as pool:
        rounds = [list(pool.map(seconds, (ROOT, released))) for _ in range(5)]
    ratio = float(np.median([ours / theirs for ours, theirs in rounds]))
    yield f"Replay's time over that of commit {_RELEASE}", ratio, against(ratio, 0.75)


def _simulated(folder: Path, seconds: int, *changes: str) -> Path:
    bag = folder / f'bag_{seconds}'
    simulate = ['simulate', 'outdoor', '--out', str(bag), '--duration', str(seconds), *changes]
    kfloc = [sys.executable, '-m', 'kf_localization']
    subprocess.run([*kfloc, *simulate], check=True, capture_output=True)
    return bag


def _replay_cost(bag: Path) -> tuple[float, float]:
    """Return the CPU time and the peak memory, MiB, of replaying a simulated bag."""
    replay = ['replay', str(bag), '--config', str(scenario_file('outdoor')), '--out', f'{bag}_out']
    command = [sys.executable, '-c', _MEASURED_KFLOC, *replay]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    seconds, peak = output.split()[-2:]
    return float(seconds), int(peak) / 1024


def _replay_growth(folder: Path) -> Iterator[Sequence[Any]]:
    (short, _), (long, _) = (_replay_cost(_simulated(folder, s)) for s in (100, 1000))
    yield 'Replay time at ten times the length', long / short, against(long / short, 10)


def _ten_hours(folder: Path) -> Iterator[Sequence[Any]]:
    """Use fewer messages than usual, which saves time and changes nothing that grows."""
    rates = '--set=wheels.rate=30', '--set=imu.rate=10', '--set=gps.rate=1'
    hour, day = (_simulated(folder, seconds, *rates) for seconds in (3600, 36_000))
    # Side by side, since a machine's speed drifts over minutes.
    with ThreadPoolExecutor(1) as pool:
        long_run, short_runs = pool.submit(_replay_cost, day), [_replay_cost(hour)]
        while not long_run.done():
            short_runs.append(_replay_cost(hour))
    (short, small), (long, large) = np.mean(short_runs, axis=0).tolist(), long_run.result()
    yield 'Replay time, ten hours over one', long / short, against(long / short, 10)
    yield f'Peak memory of those replays ({small:.0f} and {large:.0f} MiB)', large / small, ''
    size = Path(f'{day}_out', 'report.html').stat().st_size / 1e6
    yield 'The report of the ten hours, MB', size, against(size, 5)


def _grid(folder: Path, count: int, spacing: float) -> str:
    """Write `count` landmarks, the nearest to the scenarios' route first."""
    side = int(count**0.5) + 3
    points = [
        (spacing * i + 6.3, spacing * j + 4.4)
        for i in range(-side, side)
        for j in range(-side, side)
    ]
    points.sort(key=lambda p: np.hypot(p[0] - 6, p[1] - 4))
    path = folder / f'grid_{count}.csv'
    path.write_text(format_map({i: Landmark(*p) for i, p in enumerate(points[:count])}))
    return str(path)


def _seconds(pipeline: Pipeline, messages: Sequence[Message]) -> float:
    start = time.process_time()
    for _ in play(pipeline, messages):
        pass
    return time.process_time() - start


def _surveys(folder: Path) -> Iterator[Sequence[Any]]:
    small, large = (_grid(folder, count, 3.0) for count in (100, 10_000))
    for message, ids in (('marker_array', True), ('pose_array', False)):
        world = world_of(
            'warehouse', {'landmarks.map_file': small, 'landmarks.ids': ids, 'route.start_yaw': 0}
        )
        node = {'landmarks.message': message, 'initial_pose.x': 0, 'initial_pose.yaw': 0}
        messages = list(as_messages(world.run(30), settings_of('warehouse')))
        rounds = [
            [
                _seconds(
                    Pipeline(settings_of('warehouse', {**node, 'landmarks.map_file': f})), messages
                )
                for f in (small, large)
            ]
            for _ in range(5)
        ]
        few, many = np.min(rounds, axis=0).tolist()
        label = f'10,000 surveyed landmarks over 100, {"with" if ids else "without"} ids'
        yield label, many / few, against(many / few, 1.1)


def _mapping(folder: Path) -> Iterator[Sequence[Any]]:
    costs = {}
    for count in (100, 200, 400):
        changes = {
            'landmarks.map_file': _grid(folder, count, 16 / count**0.5),
            'landmarks.rate': 10,
        }
        world, pipeline = world_of('mapping', changes), Pipeline(settings_of('mapping'))
        _seconds(
            pipeline, list(as_messages(world.run(100 if count == 200 else 50), pipeline.settings))
        )
        snapshot, belief = pipeline.snapshot, pipeline.snapshot.belief
        later = list(as_messages(world.run(110 if count == 200 else 60), pipeline.settings))
        half = len(later) // 2
        load = _seconds(pipeline, later[:half]) / 5
        blind = _seconds(pipeline, [each for each in later[half:] if each[0] != 'landmarks']) / 5
        H = np.zeros((2, belief.size))
        H[:, :2], H[:, -2:] = -np.eye(2), np.eye(2)
        (update,) = _best([lambda b=snapshot, H=H: b.copy().update(np.zeros(2), H, np.eye(2))], 5)
        costs[count] = len(belief.features.slots), blind, update
        if count == 200:
            label = f'Share of a core mapping {costs[count][0]} landmarks, 80 ms late at 10 Hz'
            yield label, load, against(load, 0.25)
    size, prediction, update = np.log(np.divide(costs[400], costs[100])).tolist()
    yield (
        'Power by which prediction grows with mapped landmarks',
        prediction / size,
        against(prediction / size, 1),
    )
    yield 'Power by which an update grows', update / size, against(update / size, 2)


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        parts = (
            map(_linear, (4, 12)),
            _replays(folder),
            _against_the_release(folder),
            _replay_growth(folder),
            _surveys(folder),
            _mapping(folder),
            _ten_hours(folder),
        )
        print_table('Cost', ['Measure', 'Ours', 'Target'], (row for part in parts for row in part))


if __name__ == '__main__':
    main()
