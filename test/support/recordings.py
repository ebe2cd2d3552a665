"""Replays the shared recordings with their owners' files, and scores them by their README."""

import json
import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from kf_localization.messages.records import SECOND
from kf_localization.models.planar import between, wrap
from kf_localization.models.spatial import Transform
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.drafting.draft import draft_parameter_file
from kf_localization.offline.replay.feed import STATIC, TRUTH, Feed
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring.track import Errors, Track, compare
from kf_localization.offline.tuning.tune import tune
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from support import RECORDINGS

_STRAY_FIX = 30.0


class Mishap(NamedTuple):
    """What mishaps/README.md asks of a drive."""

    limit: float | None
    word: str = ''
    scored_from: float = 30.0
    inside: float = 0.0


MISHAPS = {
    'clean_wheels': Mishap(0.45, inside=0.85),
    'clean_rtk': Mishap(0.06, inside=0.85),
    'clean_gps': Mishap(None, inside=0.85),
    'stuck': Mishap(0.5, 'wheels'),
    'carried': Mishap(1.5),
    'encoder_dies': Mishap(0.4, 'left_0'),
    'gyro_zeroes_itself': Mishap(None, 'gyro', inside=0.85),
    'gyro_zeroes_itself_rtk': Mishap(0.4, 'gyro'),
    'gyro_warms_rtk': Mishap(0.15),
    'gyro_clock_behind': Mishap(0.15),
    'fix_stamped_on_arrival': Mishap(0.12),
    'fix_repeats': Mishap(2.2, 'repeat'),
    'fix_wrong_for_long': Mishap(0.12, scored_from=73),
    'multipath': Mishap(5.0, inside=0.8),
    'heading_reversed': Mishap(3.0, 'heading', 5),
    'base_off_axle': Mishap(0.2, 'turn about'),
    'diameter_for_radius': Mishap(None, 'wheel_radius', inside=0.85),
    'slope': Mishap(0.1),
    'silent_at_rest': Mishap(0.6),
    'wheels_drop_out': Mishap(0.3),
    'no_wheels': Mishap(0.4),
    'odometry_averaged': Mishap(0.1),
    'odometry_without_twist': Mishap(0.6),
    'odometry_without_turn': Mishap(0.8),
    'twist_message': Mishap(0.6),
    'orientation_only': Mishap(0.8),
    'two_antennas': Mishap(0.1),
    'camera_pans': Mishap(0.08),
}


class Further(NamedTuple):
    """A recording with inputs that its owner's file leaves out."""

    what: str
    target: float
    """What the owner's file gives, or for another drive what it gave at release 0.1.0."""
    changes: dict


def _drive(**values):
    return {f'drive.{name}': value for name, value in {'topic': 'joint_states', **values}.items()}


_MODULES = ('front_left', 'rear_left', 'front_right', 'rear_right')
FURTHER = {
    'ramp_1': Further('Lidar odometry', 1.23, {'sensors': ['imu', 'odometry']}),
    'hills_1': Further(
        "The receiver's velocity",
        0.7,
        {'sensors': ['imu', 'gps', 'velocity'], 'velocity.enu': True},
    ),
    'car_1': Further(
        '`ackermann`',
        0.69,
        _drive(
            type='ackermann',
            steering_names=['front_left_steer', 'front_right_steer'],
            wheelbase=1.65,
        ),
    ),
    'forklift_1': Further(
        '`tricycle`',
        0.020,
        _drive(
            type='tricycle',
            wheel_names=['drive_wheel'],
            steering_names=['drive_steer'],
            wheel_radius=0.125,
            wheelbase=1.2,
        ),
    ),
    'swerve_1': Further(
        '`swerve`',
        0.017,
        _drive(
            type='swerve',
            left_wheel_names=[f'{name}_wheel' for name in _MODULES[:2]],
            right_wheel_names=[f'{name}_wheel' for name in _MODULES[2:]],
            steering_names=[f'{name}_steer' for name in _MODULES],
            wheel_radius=0.06,
            wheel_separation=0.5,
            wheelbase=0.6,
        ),
    ),
    'optiodom_tricycle': Further(
        '`tricycle`',
        0.70,
        _drive(
            type='tricycle',
            wheel_names=['traction_wheel'],
            steering_names=['steering'],
            wheel_radius=0.0325,
            wheelbase=0.15,
        ),
    ),
    'optiodom_omni3': Further(
        '`omni`',
        0.0797,
        _drive(
            type='omni',
            wheel_names=['front_right_wheel', 'front_left_wheel', 'rear_wheel'],
            wheel_offset=-1.0472,
            wheel_radius=0.051,
            robot_radius=0.195,
        ),
    ),
}
AS_RECORDED = {
    'neato.bag': (),
    'tb3_no_twist': ('no static transform',),
    'old_tf.bag': ('ahead of the receiving clock', 'no message on'),
    'bare_topics.bag': (),
    'tb3_stall': ('no message on', 'late and are dropped', 'repeats one value', 'lifted'),
    'tb3_late_imu.bag': ('no static transform', 'no message on', 'late and are dropped'),
}
"""Each bag, and the warnings that are true of it."""


@cache
def fleet():
    return json.loads((RECORDINGS / 'fleet.json').read_text())


def parameter_file(name):
    return next(p for f in ('owner.yaml', 'robot.yaml') if (p := RECORDINGS / name / f).exists())


def settings_for(name, changes=None):
    return read_parameter_file(parameter_file(name)).settings(changes)


@lru_cache(1)
def messages(name):
    return list(Feed(Bag(RECORDINGS / name), Pipeline(settings_for(name))))


def start_pose(recorded):
    """Return the true pose at the first wheel message, as parameters."""
    truth = Track()
    for role, _, record in recorded:
        if role == TRUTH:
            truth.append_truth(record)
    first = next(record.stamp for role, _, record in recorded if role == 'drive')
    x, y, yaw = truth.at(np.zeros(1), first)[0, :3].tolist()
    yaw = math.remainder(yaw, 2 * math.pi)
    return {'initial_pose.x': x, 'initial_pose.y': y, 'initial_pose.yaw': yaw}


def replay(name, changes=None, recorded=None, **options):
    pipeline = Pipeline(settings_for(name, changes))
    return Run(pipeline, **options).play(recorded or messages(name))


def fleet_run(name, changes=None, recorded=None, **options):
    """Return a run of one of the fleet, and its errors with the truth's own allowed for."""
    rules, recorded = fleet().get(name, {}), recorded or messages(name)
    if spans := rules.get('withhold'):
        start = next(arrival for role, arrival, _ in recorded if role != STATIC)

        def is_withheld(message):
            time = (message[1] - start) / SECOND
            return message[0] == 'gps' and any(a <= time < b for a, b in spans)

        run = replay(name, changes, [m for m in recorded if not is_withheld(m)], **options)
        errors = _against_fixes(run, [m[2] for m in recorded if is_withheld(m)])
    else:
        given = {} if 'skip' in rules else start_pose(recorded)
        run = replay(name, {**given, **(changes or {})}, recorded, **options)
        errors = compare(run.filtered, run.truth).between(rules.get('skip', 0))
    return run, errors._replace(truth_sigma=rules.get('truth_sigma', 0.0))


def faults_of(name, run, errors):
    """Return the ways in which a run of the fleet fails."""
    rules = fleet()[name]
    said = [
        text
        for text in run.pipeline.health.warnings
        if not (text.startswith('gps') and 'no message' in text)  # Real outages are no fault.
    ]
    harmless = 1.5 * rules.get('simple', math.inf) + rules.get('truth_sigma', 0.0) + 0.01
    faults = {
        'misled': errors.misled > 0.02,
        'harmed': errors.rmse > harmless,
        'false warning': rules.get('quiet') and said,
    }
    return [word for word, holds in faults.items() if holds]


def further_run(name, changes=None):
    changes = {**FURTHER[name].changes, **(changes or {})}
    feed = Feed(Bag(RECORDINGS / name), Pipeline(settings_for(name, changes)))
    return fleet_run(name, changes, list(feed))


def as_recorded_run(name, folder):
    """Return a run on the file that `init` drafts, and how far it ends from the bag's own pose."""
    bag, draft = Bag(RECORDINGS / 'as_recorded' / name), folder / f'{name}.yaml'
    draft_parameter_file(bag.path, draft)
    pipeline = Pipeline(read_parameter_file(draft).settings())
    run = Run(pipeline).play(Feed(bag, pipeline))
    own = Track()
    for _, _, record in bag.read([pipeline.topics['drive']]):
        own.append_truth(record)
    x, y, yaw = between(between(*own.rows[[0, -1], :3]), run.filtered.rows[-1, :3])
    return run, math.hypot(x, y) + abs(wrap(yaw))


def mishap_run(name):
    run = replay(f'mishaps/{name}')
    return run, compare(run.filtered, run.truth).between(MISHAPS[name].scored_from)


def _against_fixes(run, fixes):
    """Take withheld fixes as the truth for the antenna."""
    pipeline, origin = run.pipeline, run.filtered.stamps[0]
    fixes = [fix for fix in fixes if fix.status >= 0]
    to_local = pipeline.georeference.frame.to_local
    points = np.array([to_local(fix.latitude, fix.longitude) for fix in fixes])
    around = [np.median(points[max(i - 2, 0) : i + 3], axis=0) for i in range(len(points))]
    kept = np.hypot(*(points - around).T) <= _STRAY_FIX
    times = np.array([(fix.stamp - origin) / SECOND for fix in fixes])[kept]
    mount = pipeline.frames.lookup(pipeline.settings.base_link_frame, fixes[0].frame)
    rows, lever = run.filtered.at(times, origin), complex(*(mount or Transform()).translation[:2])
    antenna = rows[:, 0] + 1j * rows[:, 1] + lever * np.exp(1j * rows[:, 2])
    error = np.column_stack((antenna.real, antenna.imag, 0 * times))
    error[:, :2] -= points[kept]
    return Errors(times, error, rows[:, [3, 4, 5, 4, 6, 7, 5, 7, 8]].reshape(-1, 3, 3))


def tuned_changes(names, folder, truth=None, changes=None):
    """Return what `kfloc tune` changes in the first recording's file, and its account."""
    given = read_parameter_file(parameter_file(names[0]))
    given = given._replace(values={**given.values, **(changes or {})})
    account = tune([RECORDINGS / name for name in names], given, folder / 'tuned.yaml', truth)
    tuned = read_parameter_file(folder / 'tuned.yaml').values.items()
    found = {k: v for k, v in tuned if v != given.values.get(k) and not k.endswith('_file')}
    return {**(changes or {}), **found}, account
