"""Recordings beyond the scoreboard: further inputs, height and tilt, and bags as recorded."""

import math
import multiprocessing
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.data import bag_named, present
from benchmarks.in_process import Changes
from benchmarks.scoreboard import real
from benchmarks.scoreboard.bags import read_truth
from benchmarks.scoreboard.kfloc import Options
from benchmarks.scoreboard.scoring import AxisScore, Score, after, score_axis
from benchmarks.scoreboard.verdict import MOST_MISLED, MOSTLY_INSIDE
from benchmarks.table import Row, against, marked, print_table
from kf_localization.models.planar import between, wrap
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.drafting.draft import draft_parameter_file
from kf_localization.offline.replay.feed import Feed
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring.track import Track
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline

AS_RECORDED = (
    'neato.bag',
    'tb3_no_twist',
    'old_tf.bag',
    'bare_topics.bag',
    'tb3_stall',
    'tb3_late_imu.bag',
)
"""Bags in their owners' formats, with no parameter file, in the folder `as_recorded`."""
MOST_DIFFERENCE = 0.4
"""How far such a run may end from the bag's own odometry, in m + rad."""
_HEIGHTS_SCORED_FROM = 30.0
"""The height and the tilt are unknown at the start, and get so long to settle, s."""


class Further(NamedTuple):
    """A run on a recording that the scoreboard does not make."""

    what: str
    target: float
    """An RMSE, m: what the owner's file gives, or for another drive what release 0.1.0 gave."""
    changes: Changes


def _joint_drive(**parameters: Any) -> Changes:
    """Return the changes by which a drive is read from its joints, and not from its odometry."""
    parameters['topic'] = 'joint_states'
    return {f'drive.{name}': value for name, value in parameters.items()}


_SWERVE_MODULES = ('front_left', 'rear_left', 'front_right', 'rear_right')
FURTHER = {
    'ramp_1': Further('Lidar odometry', target=1.23, changes={'sensors': ['imu', 'odometry']}),
    'hills_1': Further(
        "The receiver's velocity",
        target=0.7,
        changes={'sensors': ['imu', 'gps', 'velocity'], 'velocity.enu': True},
    ),
    'car_1': Further(
        '`ackermann`',
        target=0.69,
        changes=_joint_drive(
            type='ackermann',
            steering_names=['front_left_steer', 'front_right_steer'],
            wheelbase=1.65,
        ),
    ),
    'forklift_1': Further(
        '`tricycle`',
        target=0.020,
        changes=_joint_drive(
            type='tricycle',
            wheel_names=['drive_wheel'],
            steering_names=['drive_steer'],
            wheel_radius=0.125,
            wheelbase=1.2,
        ),
    ),
    'swerve_1': Further(
        '`swerve`',
        target=0.017,
        changes=_joint_drive(
            type='swerve',
            left_wheel_names=['front_left_wheel', 'rear_left_wheel'],
            right_wheel_names=['front_right_wheel', 'rear_right_wheel'],
            steering_names=[f'{module}_steer' for module in _SWERVE_MODULES],
            wheel_radius=0.06,
            wheel_separation=0.5,
            wheelbase=0.6,
        ),
    ),
    'optiodom_tricycle': Further(
        '`tricycle`',
        target=0.70,
        changes=_joint_drive(
            type='tricycle',
            wheel_names=['traction_wheel'],
            steering_names=['steering'],
            wheel_radius=0.0325,
            wheelbase=0.15,
        ),
    ),
    'optiodom_omni3': Further(
        '`omni`',
        target=0.0797,
        changes=_joint_drive(
            type='omni',
            wheel_names=['front_right_wheel', 'front_left_wheel', 'rear_wheel'],
            wheel_offset=-1.0472,
            wheel_radius=0.051,
            robot_radius=0.195,
        ),
    ),
    'plaza_2': Further('Four radio beacons', target=0.5, changes={}),
}


def measure_heights(bag: Path, changes: Changes | None = None) -> tuple[Score, list[AxisScore]]:
    """Replay in three dimensions; return the position's score, and those of z, roll and pitch."""
    run, score = real.measure(bag, Options({'two_d_mode': False, **(changes or {})}))
    truth = after(read_truth(bag), _HEIGHTS_SCORED_FROM)
    return score, [score_axis(run.trajectory, truth, axis) for axis in ('z', 'roll', 'pitch')]


def run_as_recorded(path: Path, folder: Path) -> tuple[Run, float]:
    """Return a run on the file that `init` drafts, and how far it ends from the bag's own pose."""
    bag = Bag(path)
    draft = folder / 'robot.yaml'
    draft_parameter_file(bag.path, draft)
    pipeline = Pipeline(read_parameter_file(draft).settings())
    run = Run(pipeline).play(Feed(bag, pipeline))
    odometry = Track()
    for _, _, record in bag.read([pipeline.topics['drive']]):
        odometry.append_truth(record)
    first_pose, last_pose = odometry.rows[[0, -1], :3]
    x, y, yaw = between(between(first_pose, last_pose), run.filtered.rows[-1, :3])
    return run, math.hypot(x, y) + abs(wrap(yaw))


def _height_row(name: str) -> Row:
    _, (z, roll, pitch) = measure_heights(bag_named(name))
    nees = ', '.join(f'{axis.nees:.1f}' for axis in (z, roll, pitch))
    return f'`{name}`', z.rmse, math.degrees(roll.rmse), math.degrees(pitch.rmse), nees


def _further_row(name: str) -> Row:
    case = FURTHER[name]
    _, score = real.measure(bag_named(name), Options(case.changes))
    return (
        f'`{name}`',
        case.what,
        score.rmse,
        against(score.rmse, case.target),
        marked(f'{score.coverage:.0%}', score.coverage >= MOSTLY_INSIDE),
        marked(f'{score.misled:.1%}', score.misled <= MOST_MISLED),
    )


def _as_recorded_row(name: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        run, difference = run_as_recorded(bag_named(name), Path(folder))
    warnings = len(run.pipeline.health.warnings)
    return f'`{name}`', difference, against(difference, MOST_DIFFERENCE), warnings


def main() -> None:
    """Print the tables, of those recordings that are on this computer."""
    with multiprocessing.Pool() as pool:
        names = present(FURTHER)
        head = ['Recording', 'With', 'RMSE, m', 'Target', 'Inside', 'Misled']
        print_table('Further inputs and drives', head, pool.imap(_further_row, names))

        names = present(name for name, case in real.FLEET.items() if case.kind == 'slopes')
        head = ['Recording', 'z, m', 'Roll, deg', 'Pitch, deg', 'Their NEES']
        print_table('Height and tilt, RMS from 30 s', head, pool.imap(_height_row, names))

        names = present(f'as_recorded/{name}' for name in AS_RECORDED)
        head = ['Bag', 'Difference, m + rad', 'Limit', 'Warnings']
        print_table('Bags as recorded', head, pool.imap(_as_recorded_row, names))


if __name__ == '__main__':
    main()
