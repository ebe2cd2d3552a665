"""What navsat_transform did: the receiver, the datum and the heading's offset."""

import math
import re

from kf_localization.offline.importing.inputs import Input
from kf_localization.offline.importing.originals import Original, Setup
from kf_localization.offline.importing.result import Result

_OUTPUT = re.compile(r'(.*/)?odometry/gps')
_RENAMED_OUTPUT = re.compile(r'gps|gnss|navsat', re.I)


def is_its_output(source: Input, setup: Setup) -> bool:
    """Tell whether an input is the receiver's fixes, as navsat_transform hands them on."""
    if source.kind != 'odom' or not source.has('x', 'y'):
        return False
    may_be_renamed = setup.navsat is not None or 'odometry/' in source.topic
    is_renamed = may_be_renamed and not source.has('vx') and _RENAMED_OUTPUT.search(source.topic)
    return bool(_OUTPUT.fullmatch(source.topic) or is_renamed)


def heading_offset(setup: Setup) -> float:
    """Return what navsat_transform added to the filter's yaw to count it from east."""
    if (node := setup.navsat) is None:
        return 0.0
    parts = node.number('yaw_offset'), node.number('magnetic_declination_radians')
    angle = sum(math.remainder(each, math.tau) for each in (*parts, *_datum(node)[2:]))
    return round(math.remainder(angle, math.tau), 7)


def _datum(node: Original) -> list[float]:
    return node.numbers('datum', 3) if node.flag('wait_for_datum') else []


def add_receivers(fixes: list[Input], setup: Setup, result: Result) -> None:
    """Write a `gps` sensor for each of these inputs, and the datum."""
    for source in fixes:
        usual = _OUTPUT.fullmatch(source.topic)
        name = result.add_sensor('gps', '', f'{source.label}, the output of navsat_transform')
        topic = f'{(usual and usual[1]) or ""}{name}/fix'
        result.put(f'{name}.topic', topic, "The receiver's NavSatFix; check it.")
        result.for_launch.append(
            f"Remap {topic} as navsat_transform's gps/fix was remapped, or set {name}.topic."
            f' Nothing publishes {source.topic} any more.'
        )
        if not source.absolute:
            result.dropped.append(
                f'relative or differential of {source.label}: fixes are places in the map.'
            )
    node = setup.navsat
    if fixes:
        result.for_launch.append(
            "navsat_transform's imu remapping has no counterpart. If that was an IMU which no"
            ' filter fused, add it as a sensor with use_heading.'
        )
        _add_direction(setup, result)
    if node and fixes:
        _add_datum(node, result)
        _add_earth_frame(node, result)
    elif node:
        for name in node.values if node not in setup.filters else ():
            node.get(name)
        result.dropped.append(
            f'navsat_transform ({node.label}): no filter fused odometry/gps. To use the fixes,'
            ' add gps to sensors.'
        )
    elif fixes:
        result.to_check.append(
            "navsat_transform's parameters were not given, so any datum, yaw_offset and"
            ' declination are missing. Name its file too.'
        )


def _add_earth_frame(node: Original, result: Result) -> None:
    """Publish `earth` to `map` where the original tied the map to the Earth in TF."""
    earth = node.text('earth_frame_id', 'earth').lstrip('/')
    if earth != 'earth':
        result.put('earth_frame', earth, 'From earth_frame_id.')
    if any(node.flag(f'broadcast_{kind}_transform') for kind in ('utm', 'cartesian')):
        result.put('publish_earth_tf', True, 'In place of the utm frame.')
        result.to_check.append(f'There is no utm frame. TF has {earth} to map, as in REP 105.')
    if node.flag('broadcast_earth_transform'):
        result.put('publish_earth_tf', True, 'From broadcast_earth_transform.')
        if not node.flag('use_local_cartesian'):
            result.to_check.append(
                'navsat_transform ignored broadcast_earth_transform without use_local_cartesian.'
                f' Here {earth} to map is published; if nothing needs it, turn publish_earth_tf'
                ' off.'
            )


def _add_direction(setup: Setup, result: Result) -> None:
    """Keep the old map's axes, where the owner chose them or has poses in them."""
    datum = _datum(setup.navsat) if setup.navsat else []
    has_poses = any(name.startswith('pose') for name in result.sensors)
    if datum and (datum[2] or has_poses):
        if yaw := heading_offset(setup):
            result.put('datum.yaw', yaw, "The datum's heading, with yaw_offset and declination.")
    elif has_poses:
        result.put('datum.learn', True, 'The poses hold the map; its place on Earth is found.')
    else:
        result.to_check.append(
            "The map's x axis points east and its y axis north. If coordinates were saved in an"
            ' old map frame with other axes, set datum.yaw.'
        )


def _add_datum(node: Original, result: Result) -> None:
    if datum := _datum(node):
        if abs(datum[0]) > 90 or abs(datum[1]) > 180:
            raise node.error('datum', 'a latitude and a longitude in degrees, then a heading')
        result.put('datum.latitude', datum[0])
        result.put('datum.longitude', datum[1])
    elif node.flag('wait_for_datum'):
        result.dropped.append(
            'wait_for_datum: the first fixes give the datum, until the datum service is called.'
        )
    elif node.get('datum') is not None:
        result.dropped.append(
            'datum: without wait_for_datum navsat_transform ignored it too. To fix the origin, set'
            ' datum.latitude and datum.longitude.'
        )
