"""Builds checked settings from parameter values."""

import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.common.files import resolve_path
from kf_localization.drives import DRIVES, drive_of
from kf_localization.drives.settings import DriveCalibration, DriveSettings
from kf_localization.health.record import FILTER
from kf_localization.parameters.schema import PATH_PARAMETERS, Sense, Settings
from kf_localization.parameters.unknown_names import assign, nearest
from kf_localization.sensors import SENSORS, sensors_of

MAX_SENSORS = 32
"""The longest list of sensors. No robot needs more, and the cost grows steeply."""
MOST_POSITION_SENSORS = 16
"""Each adds states and hypotheses. At 5 Hz, 16 take 0.6 cores and 0.4 GB, and 20 twice that."""
TOPIC = re.compile(r'(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*', re.ASCII)
"""A valid ROS topic name: absolute, relative or private."""
_NOT_LISTED = (
    '{name} has parameters but is not listed in sensors, so it is not used. List it, or'
    ' remove them'
)


def default_settings() -> Settings:
    """Return settings with no sensor, and with all that the registered types add to them."""
    additions: list[tuple[str, type]] = [('calibration.', DriveCalibration)]
    additions += (each for sensor in SENSORS.values() for each in sensor.additions)
    made = [(prefix, section()) for prefix, section in dict.fromkeys(additions)]
    return Settings(drive=DriveSettings(), additions=made)


def build_settings(values: Mapping[str, Any], folder: Path | None = None) -> Settings:
    """Check dotted names and their values. Relative paths are taken from `folder`."""
    settings = default_settings()
    settings.use_sim_time = values.get('use_sim_time') is True

    # The list of sensors decides which other parameters there are, so it is read first.
    assign(settings.slots(), {'sensors': values.get('sensors')})
    _add_sensors(settings, values)
    unlisted = _unlisted_sensors(settings, values)
    listed = {name: value for name, value in values.items() if name.split('.')[0] not in unlisted}
    settings.foreign = assign(settings.slots(), listed)
    _resolve_paths(settings, folder)

    _check_drive_type(settings.drive.type)
    drive = drive_of(settings)
    if not settings.drive.topic:
        settings.drive.topic = drive.default_topic
        settings.other_drive_topic = drive.other_topic
    settings.doubts = (
        *(_NOT_LISTED.format(name=name) for name in unlisted),
        *drive.check(values),
        *_doubts_of_the_load(settings),
    )
    for sensor in sensors_of(settings).values():
        sensor.check()
    _check_names(settings)
    _check_datum(settings)
    return settings


def _resolve_paths(settings: Settings, folder: Path | None) -> None:
    for name, slot in settings.slots().items():
        if slot.attribute in PATH_PARAMETERS and slot.value:
            try:
                slot.set(name, str(resolve_path(slot.value, folder)))
            except InputError as error:
                raise InputError(f'{name}: {error}') from error


def _doubts_of_the_load(settings: Settings) -> list[str]:
    count = sum(Sense.POSITION in sensor.senses for sensor in settings.sensor.values())
    if count <= MOST_POSITION_SENSORS:
        return []
    return [
        f'sensors lists {count} that give a position. The cost grows steeply with their number,'
        f' and with more than {MOST_POSITION_SENSORS} the node may need more than a core and a'
        ' gigabyte, and fall behind. List fewer'
    ]


def _check_datum(settings: Settings) -> None:
    """Refuse a datum, or an earth frame, that the other settings contradict."""
    datum, has_gps = settings.datum, settings.senses(Sense.EARTH)
    if (datum.latitude is None) != (datum.longitude is None):
        raise InputError('datum.latitude and datum.longitude must be set together')
    if datum.learn and (datum.latitude is not None or datum.yaw):
        raise InputError(
            'datum.learn finds datum.latitude, datum.longitude and datum.yaw. Give them or learn'
            ' them, but not both'
        )
    if datum.learn and not (has_gps and settings.map_holders):
        raise InputError(
            'datum.learn needs a sensor of type gps, and one that holds the map: pose, landmarks'
            ' or ranges'
        )
    if not settings.publish_earth_tf:
        return
    if not (settings.has_map_frame and (has_gps or datum.latitude is not None)):
        raise InputError('publish_earth_tf needs a map frame, and GPS or a datum to place it')
    frames = '', settings.map_frame, settings.odom_frame, settings.base_link_frame
    if settings.earth_frame.lstrip('/') in frames:
        raise InputError('earth_frame must be a name that no other frame has')


def _add_sensors(settings: Settings, values: Mapping[str, Any]) -> None:
    """Give each listed sensor the default settings of its type."""
    if len(settings.sensors) > MAX_SENSORS:
        raise InputError(f'sensors lists more than the limit of {MAX_SENSORS}')
    taken = {name.partition('.')[0] for name in settings.slots()} | {FILTER}
    for name in settings.sensors:
        if name in taken or name in settings.sensor or not re.fullmatch(r'\w+', name):
            raise InputError(f'sensors: {name!r} is repeated, reserved or not a plain name')
        kind = values.get(f'{name}.type') or name
        if not isinstance(kind, str) or kind not in SENSORS:
            raise InputError(
                f'{name}.type (for {name} in sensors) must be one of {", ".join(SENSORS)},'
                f' not {kind!r}{nearest(str(kind), SENSORS)}'
            )
        settings.sensor[name] = SENSORS[kind].settings_type(type=kind)


def _unlisted_sensors(settings: Settings, values: Mapping[str, Any]) -> tuple[str, ...]:
    """Return sensors that have parameters but were left out of the list, perhaps on purpose."""
    known = settings.slots()
    heads = {name.partition('.')[0] for name in values if name not in known}
    others = sorted(heads - set(settings.inputs))
    return tuple(head for head in others if str(values.get(f'{head}.type', head)) in SENSORS)


def _check_drive_type(word: str) -> None:
    if word in DRIVES:
        return
    text = f'drive.type must be one of {", ".join(DRIVES)}, not {word!r}'
    for name, drive in DRIVES.items():
        if re.search(drive.other_words, word, re.IGNORECASE):
            raise InputError(f'{text}; write {name}. {summary_of(drive)}')
    raise InputError(text)


def summary_of(kind: type) -> str:
    """Return the first line of a drive's or a sensor's description."""
    return (inspect.getdoc(kind) or '').partition('\n')[0]


def _check_names(settings: Settings) -> None:
    """Check the topics, and the frames, which also lose any leading slash of ROS 1."""
    for name, source in settings.inputs.items():
        if not TOPIC.fullmatch(source.topic):
            raise InputError(f'{name}.topic is not a valid topic name: {source.topic!r}')
    frames = ('map_frame', 'odom_frame', 'base_link_frame')
    for name in frames:
        setattr(settings, name, getattr(settings, name).lstrip('/'))
    if len({getattr(settings, name) for name in frames} - {''}) < len(frames):
        raise InputError(f'{", ".join(frames)} must be three different names')
