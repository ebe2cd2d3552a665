"""Builds checked settings from parameter values."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kf_localization.errors import InputError
from kf_localization.files import resolve_path
from kf_localization.parameters.schema import (
    SENSOR_SETTINGS,
    DriveSettings,
    LandmarkSettings,
    Settings,
)
from kf_localization.parameters.unknown_names import assign, nearest

MAX_SENSORS = 32
PATH_PARAMETERS = ('map_file', 'state_file')
_OTHER_DRIVE_WORDS = {
    'differential': ('skid|tank|track|diff|[246]wd', 'which includes skid steer and tracks'),
    'mecanum': ('mec+h?an|holonomic', 'with drive.wheelbase'),
    'odometry': ('odom|twist', 'which takes a nav_msgs/Odometry'),
}
_TOPIC = re.compile(r'(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*', re.ASCII)


def build_settings(values: Mapping[str, Any], folder: Path | None = None) -> Settings:
    """Check dotted names and their values. Relative paths are taken from `folder`."""
    settings = Settings(use_sim_time=values.get('use_sim_time') is True)
    assign(settings.slots(), {'sensors': values.get('sensors')})
    _add_sensors(settings, values)
    slots = settings.slots()
    unlisted = _unlisted_sensors(settings, values)
    listed = {n: v for n, v in values.items() if n.split('.')[0] not in unlisted}
    _check_drive_type(values.get('drive.type'))
    settings.foreign = assign(slots, listed)
    for name, slot in slots.items():
        if slot.attribute in PATH_PARAMETERS and slot.value:
            try:
                slot.set(name, str(resolve_path(slot.value, folder)))
            except InputError as error:
                raise InputError(f'{name}: {error}') from error
    _check_drive(settings.drive, values)
    settings.doubts = tuple(
        f'{name} has parameters but is not listed in sensors, so it is not used. List it, or'
        ' remove them'
        for name in unlisted
    )
    if settings.drive.wheelbase and not values.get('drive.type'):
        settings.doubts += (
            'drive.wheelbase is set but drive.type is not, so the drive is taken for differential,'
            ' which has no use for it. Set drive.type to mecanum, or to differential',
        )
    for name, sensor in settings.sensor.items():
        if isinstance(sensor, LandmarkSettings):
            _check_landmarks(name, sensor, settings)
    _check_names(settings)
    if (settings.datum.latitude is None) != (settings.datum.longitude is None):
        raise InputError('datum.latitude and datum.longitude must be set together')
    return settings


def _add_sensors(settings: Settings, values: Mapping[str, Any]) -> None:
    if len(settings.sensors) > MAX_SENSORS:
        raise InputError(f'sensors lists more than the limit of {MAX_SENSORS}')
    taken = {name.partition('.')[0] for name in settings.slots()} | {'filter'}
    for name in settings.sensors:
        if name in taken or name in settings.sensor or not re.fullmatch(r'\w+', name):
            raise InputError(f'sensors: {name!r} is repeated, reserved or not a plain name')
        kind = values.get(f'{name}.type') or name
        if not isinstance(kind, str) or kind not in SENSOR_SETTINGS:
            raise InputError(
                f'{name}.type (for {name} in sensors) must be one of {", ".join(SENSOR_SETTINGS)},'
                f' not {kind!r}{nearest(str(kind), SENSOR_SETTINGS)}'
            )
        settings.sensor[name] = SENSOR_SETTINGS[kind](type=kind)


def _unlisted_sensors(settings: Settings, values: Mapping[str, Any]) -> tuple[str, ...]:
    """Return sensors that have parameters but were left out of the list, perhaps on purpose."""
    known = settings.slots()
    unknown = [name for name in values if name not in known]
    heads = sorted({name.partition('.')[0] for name in unknown} - set(settings.sensor))
    return tuple(
        head for head in heads if str(values.get(f'{head}.type', head)) in SENSOR_SETTINGS
    )


def _check_drive_type(word: Any) -> None:
    for ours, (pattern, meaning) in _OTHER_DRIVE_WORDS.items():
        if word != ours and re.search(pattern, str(word), re.IGNORECASE):
            raise InputError(f'drive.type: for {word!r} write {ours}, {meaning}')


def _check_drive(drive: DriveSettings, values: Mapping[str, Any]) -> None:
    drive.topic = drive.topic or ('wheel/odometry' if drive.type == 'odometry' else 'joint_states')
    if drive.type == 'odometry':
        return
    needed = ['left_wheel_names', 'right_wheel_names', 'wheel_radius', 'wheel_separation']
    needed += ['position_scale', 'velocity_scale'] + ['wheelbase'] * (drive.type == 'mecanum')
    for name in needed:
        if not getattr(drive, name):
            text = f'drive.{name} must be set, and not zero, for a {drive.type} drive'
            raise InputError(text + _why_it_is_missing(name, values))
    names = drive.left_wheel_names + drive.right_wheel_names
    both = 'drive.left_wheel_names and drive.right_wheel_names'
    if drive.type == 'mecanum' and (len(drive.left_wheel_names), len(names)) != (2, 4):
        raise InputError(f'{both} must each list two joints, front then rear, for mecanum')
    if len(set(names)) != len(names):
        raise InputError(f'{both} name a joint twice')
    for name in drive.reversed_wheel_names:
        if name not in names:
            raise InputError(f'drive.reversed_wheel_names: {name} is not in {both}')


def _why_it_is_missing(name: str, values: Mapping[str, Any]) -> str:
    if name == 'wheel_separation' and 'drive.wheelbase' in values:
        return '. It is from left to right; drive.wheelbase is from front to rear, for mecanum'
    for other in values:
        if '.' not in other and f'drive.{name}' in nearest(other, [f'drive.{name}']):
            return f'. {other} is set, but that is not our name for it, or not under drive'
    if not any(other.startswith('drive.') for other in values):
        return '. Nothing under drive is set: was the parameter file given?'
    return ''


def _check_landmarks(name: str, sensor: LandmarkSettings, settings: Settings) -> None:
    sensor.topic = sensor.topic or ('/tf' if sensor.message == 'tf' else 'landmarks')
    if sensor.message == 'tf' and not sensor.frame_prefix:
        raise InputError(f'{name}.frame_prefix must be set when {name}.message is tf')
    if sensor.message != 'tf' and sensor.frame_prefix:
        raise InputError(f'{name}.frame_prefix is set, so {name}.message must be tf')
    for other in settings.sensor.values():
        twin = isinstance(other, LandmarkSettings) and other.frame_prefix == sensor.frame_prefix
        if twin and other is not sensor and sensor.message == 'tf' and not sensor.frame:
            raise InputError(f'{name}.frame must name its camera, as another has the same prefix')
    has_map = settings.state_file or any(
        other.map_file or other.discover
        for other in settings.sensor.values()
        if isinstance(other, LandmarkSettings)
    )
    if not has_map:
        raise InputError(f'{name}.map_file must be set, or {name}.discover be true')


def _check_names(settings: Settings) -> None:
    for name, source in settings.inputs.items():
        if not _TOPIC.fullmatch(source.topic):
            raise InputError(f'{name}.topic is not a valid topic name: {source.topic!r}')
    frames = ('map_frame', 'odom_frame', 'base_link_frame')
    for name in frames:
        setattr(settings, name, getattr(settings, name).lstrip('/'))
    if len({getattr(settings, name) for name in frames} - {''}) < len(frames):
        raise InputError(f'{", ".join(frames)} must be three different names')
