"""Short simulated drives whose output is kept in test/reference, so that any change of it shows.

`make reference` renews the files. Do so only for a change that is meant, and explain that change
in its commit. The files hold what the filter did, and not what is right: other tests judge that.
"""

import json
from typing import NamedTuple

import numpy as np

from kf_localization.messages.records import SECOND
from kf_localization.offline.replay.feed import TRUTH, play
from kf_localization.offline.replay.simulated import as_messages, settings_of, world_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from support import ROOT
from support.layouts import described, simulated
from support.ordinary import with_odometry
from support.streams import AT_ORIGIN, CLEAN_GPS, LIGHT, RTK

FOLDER = ROOT / 'test' / 'reference'
COLUMNS = (
    *('time', 'x', 'y', 'yaw', 'sigma_x', 'sigma_y', 'sigma_yaw'),
    *('odom_x', 'odom_y', 'odom_yaw', 'odom_sigma', 'odom_sigma_yaw'),
    *('forward', 'left', 'turn', 'sigma_forward', 'sigma_left', 'sigma_turn'),
    *('z', 'roll', 'pitch', 'sigma_z', 'sigma_pitch'),
)
ROW_PERIOD = SECOND // 2
SHORT_ROUTE = {'route.waypoints': '6 0; 6 4; 0 4; 0 0', 'route.wait': 2}


class ReferenceDrive(NamedTuple):
    """A scenario, with changes to its world and to the localizer's parameters."""

    scenario: str
    seconds: float
    world: dict
    node: dict


def mishap(kind, start, duration, size=1.0):
    values = {'type': kind, 'start': start, 'duration': duration, 'size': size}
    return {f'mishap.{name}': value for name, value in values.items()}


def outage(stream, start, duration):
    return {f'{stream}.outage_start': start, f'{stream}.outage_duration': duration}


DRIVES = {
    'every_sensor': ReferenceDrive('all_sensors', 12, {'robot.slip_period': 8.0}, {}),
    'gps_search_outliers_and_outage': ReferenceDrive(
        'outdoor', 40, {'route.start_yaw': 2.0, 'gps.outliers': 0.05, **outage('gps', 25, 7)}, {}
    ),
    'slope_in_three_dimensions': ReferenceDrive('lawn', 25, mishap('slides', 15, 5, 0.3), {}),
    'mecanum_carried_among_landmarks': ReferenceDrive(
        'warehouse', 22, {'landmarks.rate': 5, **mishap('carried', 10, 4, 0.6)}, {}
    ),
    'mapping_without_ids': ReferenceDrive(
        'mapping',
        20,
        {'landmarks.ids': False, 'landmarks.clutter': 1},
        {'landmarks.message': 'pose_array'},
    ),
    'beacons_and_a_dead_encoder': ReferenceDrive('beacons', 25, mishap('encoder_dies', 16, 9), {}),
    'ackermann_with_fixes_that_jump': ReferenceDrive(
        'outdoor',
        35,
        {**simulated('ackermann'), **RTK, **mishap('fix_jumps', 15, 14, 4.0)},
        described('ackermann'),
    ),
    'tricycle_with_no_gyro_and_a_gap': ReferenceDrive(
        'outdoor',
        25,
        {**simulated('tricycle'), **RTK, **SHORT_ROUTE, **outage('wheels', 14, 3)},
        {**described('tricycle'), 'sensors': ['gps']},
    ),
    'swerve_stuck_on_a_learned_datum': ReferenceDrive(
        'outdoor',
        25,
        {**simulated('swerve'), **RTK, **SHORT_ROUTE, 'pose.rate': 3, **mishap('stuck', 15, 6)},
        {
            **described('swerve'),
            'sensors': ['imu', 'gps', 'pose'],
            'datum.latitude': None,
            'datum.longitude': None,
            'datum.learn': True,
        },
    ),
    'omni_with_lidar_in_a_corridor': ReferenceDrive(
        'outdoor',
        22,
        {**simulated('omni'), **SHORT_ROUTE, 'odometry.rate': 10, **mishap('corridor', 10, 7)},
        {**described('omni'), 'sensors': ['imu', 'odometry']},
    ),
    'drivers_odometry_and_a_compass': ReferenceDrive(
        'outdoor',
        25,
        {**SHORT_ROUTE, 'route.start_yaw': 1.0, **mishap('gyro_warms', 8, 10, 0.02)},
        {'drive.type': 'odometry', 'sensors': ['imu'], 'imu.use_heading': True},
    ),
    'wheels_that_fall_silent': ReferenceDrive(
        'outdoor',
        25,
        {**RTK, **SHORT_ROUTE, 'wheels.silent_at_rest': True, **outage('wheels', 12, 6)},
        AT_ORIGIN,
    ),
    'no_wheels': ReferenceDrive('outdoor', 20, {**RTK, **SHORT_ROUTE}, {'drive.type': 'none'}),
    'wrong_radius_and_gyro_range': ReferenceDrive(
        'outdoor',
        35,
        {**RTK, **SHORT_ROUTE, **mishap('gyro_range', 0, 99, 2.0)},
        {'drive.wheel_radius': 0.3},
    ),
    'multipath_on_plain_gps': ReferenceDrive(
        'outdoor', 40, {**CLEAN_GPS, **mishap('multipath', 20, 15, 12.0)}, AT_ORIGIN
    ),
}


def run(name):
    """Return a drive's trajectory, one row each half second, and what was learned and said."""
    drive = DRIVES[name]
    world = world_of(drive.scenario, {'route.start_yaw': 0, **LIGHT, **drive.world})
    pipeline = Pipeline(settings_of(drive.scenario, drive.node))
    deliveries = world.run(drive.seconds)
    if drive.node.get('drive.type') == 'odometry':
        deliveries = with_odometry(world, drive.seconds, topic='joint_states')
    rows, due = [], START
    for role, result in play(pipeline, as_messages(deliveries, pipeline.settings)):
        if role != TRUTH and result[0] >= due:
            rows.append(_row(*result, pipeline.elevation()))
            due = result[0] + ROW_PERIOD
    health = pipeline.health
    summary = {
        'warnings': sorted(f'{source}: {key}' for source, key in health.wordings),
        'accepted': {name: each.accepted for name, each in health.inputs.items()},
        'rejected': {name: dict(each.rejected) for name, each in health.inputs.items()},
        'calibration': {
            name: [each['value'], each['sigma']] for name, each in pipeline.calibration().items()
        },
    }
    return np.array(rows), summary


def _row(stamp, estimate, elevation):
    world, odom, speed = estimate.covariance, estimate.odom_covariance, estimate.twist_variance
    spatial = (0.0,) * 5
    if elevation:
        sigmas = np.sqrt([elevation.height[1], elevation.tilt_variance[1]])
        spatial = elevation.height[0], *elevation.tilt, *sigmas
    return (
        (stamp - START) / SECOND,
        *estimate.pose,
        *np.sqrt([world.xx, world.yy, world.yaw]),
        *estimate.odom_pose,
        *np.sqrt([odom.xx + odom.yy, odom.yaw]),
        *estimate.twist,
        *np.sqrt([speed.forward, speed.left, speed.turn]),
        *spatial,
    )


def load(name):
    """Return what `run` gave when the files were last renewed."""
    rows = np.loadtxt(FOLDER / f'{name}.csv', delimiter=',', skiprows=1)
    return rows, json.loads((FOLDER / f'{name}.json').read_text())


def renew():
    """Write every drive's files, and say how far each has moved."""
    for name in DRIVES:
        rows, summary = run(name)
        path = FOLDER / f'{name}.csv'
        if path.exists() and (old := load(name)[0]).shape == rows.shape:
            print(f'{name}: moved by up to {np.abs(rows - old)[:, 1:3].max():.6f} m')
        np.savetxt(path, rows.round(6) + 0.0, '%.6f', ',', header=','.join(COLUMNS), comments='')
        summary['calibration'] = {
            key: ' '.join(f'{round(each, 7) + 0.0:.7f}' for each in pair)
            for key, pair in summary['calibration'].items()
        }
        (FOLDER / f'{name}.json').write_text(json.dumps(summary, indent=1, sort_keys=True) + '\n')


if __name__ == '__main__':
    renew()
