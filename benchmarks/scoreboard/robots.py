"""The part `robots`: healthy robots drawn at random, each beside what its raw sensors give."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

from benchmarks.bag_writer import SECOND
from benchmarks.scoreboard.arrays import Array, Table, rms, table_of
from benchmarks.scoreboard.generators.drive import EPOCH
from benchmarks.scoreboard.generators.random_robots.build import build
from benchmarks.scoreboard.generators.random_robots.recording import Readings, RobotRecording
from benchmarks.scoreboard.generators.random_robots.traits import Traits, draw
from benchmarks.scoreboard.generators.random_robots.truth import RATE, Truth, chain, steps_of
from benchmarks.scoreboard.kfloc import AS_OWNED, Options, replay
from benchmarks.scoreboard.scoring import MISLED_SIGMAS, Score, compare, score_heading
from benchmarks.scoreboard.verdict import (
    MOST_HEADING_BEYOND,
    MOST_MISLED,
    Verdict,
    faults_in,
    without_outages,
)

_UNPLACED_VARIANCE = 1e5
"""An estimate with at least this var_x says that it has no position yet, m^2."""
_LATEST_PLACING = 2 / 3
"""A robot is lost if it has no position after this share of its drive."""
_KNOWN_HEADING_SIGMA = 0.2
"""An estimate has a heading once its sigma is below this, rad."""
_HARM_FACTOR = 1.3
"""A run is harmed if its RMSE is over so many times the simple method's, plus a floor."""
_HARM_FLOOR = 0.01
"""A difference that matters to no robot, m."""
_DRIFT_FLOOR = 0.005
"""Dead reckoning can be lucky, so its floor grows by this share of the distance driven."""
_RAW_FACTOR = 1.5
"""A step or a speed is clearly worse than the raw wheels' at so many times their error."""
_STEP_FLOOR = 0.03
"""The error of a step of `odom` that is allowed on top of that, in m and in rad."""
_SPEED_FLOOR = 0.02
"""The error of the speed that is allowed on top of that, as a share of the top speed."""
_TWIST_SCORED_FROM = 1.0
"""A robot that starts on the move needs a moment to know its twist, s."""


def _label(robot: Traits) -> str:
    lidar = 'lidar' if robot.lidar_rate else ''
    return (
        f'{robot.seed:3} {robot.drive[:5]:5} {robot.size:4.2f} m {robot.top:5.2f} m/s '
        f'{robot.report[:4]} {robot.wheel_rate:3} Hz {robot.imu:4} {robot.fix[:4]:4} {lidar:5}'
    )


def _in_drive(table: Table, truth: Truth) -> Table:
    """Return the rows that the truth covers, with their stamps counted from the drive's start."""
    table = table.copy()
    table['stamp'] -= EPOCH / SECOND
    return table.compress(table['stamp'] < truth.time[-1])


def _rmse(truth: Truth, times: Array, positions: Array) -> float:
    """Return the RMS error of rows that begin with x and y."""
    return rms(np.hypot(*(positions[:, :2] - truth.poses(times)[:, :2]).T))


def dead_reckoning_rmse(recording: RobotRecording) -> float:
    """Return the better RMSE of the wheels alone, and of the wheels with a gyro zeroed at rest."""
    truth = recording.truth
    times, _, wheel_poses = recording.wheel_poses
    start = truth.poses(times[:1])[0]
    steps = steps_of(wheel_poses)
    by_wheels = _rmse(truth, times, chain(steps, start))
    if recording.yaw_rates is None:
        return by_wheels

    gyro_times, _, rates = recording.yaw_rates
    sets_off = truth.time[np.argmax(truth.effort > 0)]
    at_rest = rates[gyro_times < sets_off]
    bias = at_rest.mean() if len(at_rest) else 0
    yaw = np.interp(times, gyro_times, cumulative_trapezoid(rates - bias, gyro_times, initial=0))
    with_gyro = np.c_[steps[:, :2], np.diff(yaw, prepend=yaw[0])]
    return min(by_wheels, _rmse(truth, times, chain(with_gyro, start)))


def _is_worse_than_fixes(truth: Truth, fixes: Readings, placed: Table, score: Score) -> bool:
    """Compare with the raw fixes, taking the first estimate after each has arrived."""
    # The fixes are given the true heading for their antenna, so they count once we have one too.
    headed = placed[placed['var_yaw'] < _KNOWN_HEADING_SIGMA**2]
    counts = fixes.stamped >= (headed if len(headed) else placed)['stamp'][0]
    informed = np.searchsorted(score.times, fixes.arrived[counts]).clip(max=len(placed) - 1)
    raw = _rmse(truth, fixes.stamped[counts], fixes.values[counts])
    return rms(score.errors[informed]) > _HARM_FACTOR * raw + _HARM_FLOOR


def _is_harmed(recording: RobotRecording, placed: Table, score: Score) -> bool:
    """Tell whether the run is clearly worse than its raw fixes, or else than dead reckoning."""
    robot, truth = recording.robot, recording.truth
    if recording.positions:
        return _is_worse_than_fixes(truth, recording.positions, placed, score)
    driven = float(np.hypot(truth.twist[:, 0], truth.twist[:, 1]).sum()) / RATE
    floor = _HARM_FLOOR + _DRIFT_FLOOR * driven
    if robot.fix == 'landmarks':  # Dead reckoning has the true start, and we one sighting's error.
        floor += robot.range_error * robot.reach
    return score.rmse > _HARM_FACTOR * dead_reckoning_rmse(recording) + floor


def _worst_step_errors(truth: Truth, times: Array, poses: Array) -> Array:
    """Return the largest difference between a step and the true one, in m and in rad."""
    forward, left, turn = (steps_of(poses) - steps_of(truth.poses(times))).T
    return np.array([np.hypot(forward, left).max(), abs(turn).max()])


def _jumps(recording: RobotRecording, odom: Table) -> bool:
    """Tell whether `odom` takes a step that neither the robot nor its raw wheels took."""
    wheels = recording.wheel_poses
    poses = np.c_[odom['x'], odom['y'], np.unwrap(odom['yaw'])]
    ours = _worst_step_errors(recording.truth, odom['stamp'], poses)
    raw = _worst_step_errors(recording.truth, wheels.stamped, wheels.values)
    return bool((ours > _RAW_FACTOR * raw + _STEP_FLOOR).any())


def _twist_is_poor(recording: RobotRecording, odom: Table) -> bool:
    """Tell whether the speed is clearly worse than the raw wheels', or the twist misleads."""
    if 'vx' not in (odom.dtype.names or ()):  # The first releases wrote no twist.
        return False
    robot, truth, wheels = recording.robot, recording.truth, recording.wheel_poses
    odom = odom[odom['stamp'] > _TWIST_SCORED_FROM]
    true_speeds, _, true_turn_rates = truth.at(odom['stamp'], truth.twist).T
    speed_errors = odom['vx'] - true_speeds
    turn_rate_errors = odom['wz'] - true_turn_rates
    misled = max(
        float(np.mean(speed_errors**2 > MISLED_SIGMAS**2 * odom['var_vx'])),
        float(np.mean(turn_rate_errors**2 > MISLED_SIGMAS**2 * odom['var_wz'])),
    )

    raw_twists = steps_of(wheels.values) * robot.wheel_rate
    raw_errors = raw_twists - truth.at(wheels.stamped, truth.twist)
    raw_speed_error = rms(raw_errors[wheels.stamped > _TWIST_SCORED_FROM, 0])
    allowed = _RAW_FACTOR * raw_speed_error + _SPEED_FLOOR * robot.top
    return rms(speed_errors) > allowed or misled > MOST_MISLED


def judge(seed: int, traits: Mapping[str, object], options: Options = AS_OWNED) -> Verdict:
    """Draw a robot, replace some of its traits, and run its drive."""
    robot = draw(seed, **traits)
    recording = build(robot)
    with tempfile.TemporaryDirectory(prefix='kf-robot-') as folder:
        bag = Path(folder, f'robot_{seed}')
        recording.write(bag)
        run = replay(bag, options)

    trajectory = _in_drive(run.trajectory, recording.truth)
    odom = _in_drive(run.odom, recording.truth)
    placed = trajectory[trajectory['var_x'] < _UNPLACED_VARIANCE]
    if not len(placed) or placed['stamp'][0] > _LATEST_PLACING * robot.seconds:
        return Verdict(_label(robot), ['lost'])

    # This truth is known at any time, so the errors are taken at the estimate's own stamps.
    x, y, yaw, _ = recording.truth.poses(placed['stamp']).T
    truth = table_of(stamp=placed['stamp'], x=x, y=y, yaw=yaw)
    score = compare(placed, truth, begin=0)
    heading = score_heading(placed, truth)
    warnings = without_outages(run.warnings) if robot.outage else run.warnings
    checks = {
        'misled': score.misled > MOST_MISLED,
        'heading': heading.beyond > MOST_HEADING_BEYOND,
        'harm': _is_harmed(recording, placed, score),
        'warning': bool(warnings),
        'jump': _jumps(recording, odom),
        'twist': _twist_is_poor(recording, odom),
    }
    return Verdict(_label(robot), faults_in(checks), score, warnings, heading.bloat)
