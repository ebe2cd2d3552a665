"""Makes each input the drive or a sensor. Where the axes leave that open, its topic decides."""

import re

from kf_localization.offline.importing import navsat
from kf_localization.offline.importing.inputs import AXES, Input
from kf_localization.offline.importing.originals import Setup
from kf_localization.offline.importing.result import Result

_WHEELS = re.compile(r'wheel|encoder|drive|controller|motor', re.I)
_NOT_WHEELS = re.compile(
    r'visual|camera|zed|t265|lidar|laser|scan|rf2o|icp|slam|rtabmap|loam|gps|gnss|mocap|flow|dvl'
    r'|vicon|vrpn|optitrack|uwb|amcl|ndt|truth'
    r'|(^|[/_])(vo|vio|lio)($|[/_])',
    re.I,
)
_OUT_OF_PLANE = ('z', 'roll', 'pitch', 'vz', 'vroll', 'vpitch')


def assign_roles(inputs: list[Input], setup: Setup, result: Result) -> None:
    """Write the drive and the sensors."""
    fixes = [each for each in inputs if navsat.is_its_output(each, setup)]
    rest = [each for each in inputs if each not in fixes]
    drive = max(filter(_can_drive, rest), key=_likeness_to_wheels, default=None)
    _add_drive(drive, rest, result)
    result.put('sensors', [])  # Holds its place in the file.
    for each in rest:
        if each.kind == 'imu':
            _add_imu(each, setup, bool(fixes), result)
        elif each is not drive:
            _add_other(each, result)
    navsat.add_receivers(fixes, setup, result)
    result.put('sensors', list(result.sensors))
    if not result.values['two_d_mode']:
        for each in rest:
            lost = [axis for axis in AXES if axis in _OUT_OF_PLANE and each.has(axis)]
            if lost and each.kind != 'imu' and not _is_a_place(each):
                result.dropped.append(
                    f'{", ".join(lost)} of {each.label}: motion is taken along the ground, and'
                    ' tilt from the IMU.'
                )


def _is_a_place(source: Input) -> bool:
    """Odometry that the filter in `odom` takes drifts with that frame, and so is only motion."""
    if not source.absolute >= {'x', 'y'}:
        return False
    is_like_wheels = source.has('vx') or source.topic.rpartition('/')[2] == 'odom'
    is_wheels = _WHEELS.search(source.topic) or (
        is_like_wheels and not _NOT_WHEELS.search(source.topic)
    )
    return source.kind == 'pose' or not (source.in_odom or is_wheels)


def _can_drive(source: Input) -> bool:
    return source.kind in ('odom', 'twist') and source.has('x', 'vx') and not _is_a_place(source)


def _likeness_to_wheels(source: Input) -> tuple[bool, bool, bool]:
    return (
        not _NOT_WHEELS.search(source.topic),
        bool(_WHEELS.search(source.topic)),
        source.has('vx'),
    )


def _add_drive(drive: Input | None, inputs: list[Input], result: Result) -> None:
    if drive is None:
        result.put('drive.type', 'none', 'No input gave the forward motion.')
        return
    result.put('drive.type', 'odometry')
    result.put('drive.topic', drive.topic, f'From {drive.label}.')
    turns = drive.has('yaw', 'vyaw')
    if not any(each.has('yaw', 'vyaw') for each in inputs):
        turns = True
        result.to_check.append(f'No input gave the turn, so it is taken from {drive.label}.')
    result.turn_off(
        'drive',
        use_twist=drive.has('vx', 'vy', 'vyaw'),
        use_turn=turns,
        use_sideways=drive.has('y', 'vy'),
    )
    if drive.kind == 'odom' and not drive.has('x', 'y', 'yaw'):
        result.to_check.append(
            f'The chosen axes of {drive.label} are taken from the changes of its pose, since'
            ' twists are often late. For the twist alone, set drive.use_pose to false.'
        )
    if drive.absolute & {'x', 'y', 'yaw'}:
        result.to_check.append(
            f'Only the changes in the pose of {drive.label} are used, so the estimate does not'
            ' start at that pose or return to it.'
        )
    if _NOT_WHEELS.search(drive.topic) or sum(map(_can_drive, inputs)) > 1:
        result.to_check.append(
            f'{drive.label} is taken for the wheels. If another topic has them, make that'
            ' drive.topic, and this one a sensor.'
        )


def _add_imu(imu: Input, setup: Setup, has_gps: bool, result: Result) -> None:
    tilts = imu.has('roll', 'pitch', 'ax', 'ay', 'az')
    if not (tilts or imu.has('yaw', 'vyaw')):
        result.dropped.append(f'{imu.label}: rates of roll and pitch alone are of no use here.')
        return
    name = result.add_sensor('imu', imu.topic, imu.label)
    result.turn_off(name, use_orientation=imu.has('yaw'), use_tilt=tilts)
    if not imu.has('vyaw'):
        result.to_check.append(
            f'The yaw rate of {imu.label} was not fused. Here it is the best witness of turning,'
            f' so it is used if there is one. If it is faulty, set {name}.use_rate to false.'
        )
    if has_gps and 'yaw' in imu.absolute:
        result.put(f'{name}.use_heading', True, 'Its yaw must count from east, after the offset.')
    elif has_gps or imu.has('yaw'):
        if not imu.has('yaw'):
            why = 'no filter fused its yaw; navsat_transform read it once at most'
        elif 'yaw' not in imu.absolute:
            why = 'its yaw was relative or differential, so only the changes are used'
        else:
            why = 'without GPS nothing needs its yaw to count from east, so only changes are used'
        then = ' The heading comes from the first metres of driving.' if has_gps else ''
        result.to_check.append(f'{name}.use_heading is off: {why}.{then}')
    if has_gps and (offset := navsat.heading_offset(setup)):
        result.put(f'{name}.heading_offset', offset, 'From navsat_transform; for use_heading.')


def _add_other(source: Input, result: Result) -> None:
    if _is_a_place(source):
        name = result.add_sensor('pose', source.topic, source.label)
        if 'yaw' not in source.absolute:
            result.put(f'{name}.position_only', True)
        result.to_check.append(
            f'{source.label} is taken for poses in the map frame.'
            + (f' If it drifts, set {name}.type to odometry.' if source.kind == 'odom' else '')
        )
        if 'amcl' in source.topic:
            result.to_check.append(
                f"{source.label} is made from this node's own odometry, which so counts twice."
                ' Keep it only if this node must publish the map frame, as beside GPS; then turn'
                " off AMCL's tf_broadcast."
            )
        if source.has('vx', 'vy', 'vyaw'):
            result.dropped.append(f'The twist of {source.label}: its poses hold the same motion.')
    elif source.kind == 'pose' and source.absolute:
        result.dropped.append(f'{source.label}: a pose sensor needs both x and y.')
    elif source.has('x', 'y', 'yaw', 'vx', 'vy', 'vyaw'):
        kind = 'velocity' if source.kind == 'twist' else 'odometry'
        name = result.add_sensor(kind, source.topic, source.label)
        result.turn_off(
            name,
            use_forward=source.has('x', 'vx'),
            use_sideways=source.has('y', 'vy'),
            use_turn=source.has('yaw', 'vyaw'),
        )
        if source.absolute & {'x', 'y', 'yaw'}:
            result.to_check.append(
                f'Only the motion of {source.label} is used. If it gives poses in the map that do'
                ' not drift, make it a sensor of type pose.'
            )
    else:
        result.dropped.append(f'{source.label}: it gave no motion along the ground.')
