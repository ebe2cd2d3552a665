"""The state file: calibration, pose, datum and discovered landmarks, as readable YAML."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import yaml

from kf_localization.common.errors import InputError
from kf_localization.common.files import write_text
from kf_localization.common.yaml_text import read_yaml
from kf_localization.filters import checks
from kf_localization.filters.core import Array
from kf_localization.models.geodesy import Datum
from kf_localization.models.planar import Pose, wrap
from kf_localization.parameters.declaration import slots_of
from kf_localization.parameters.schema import Settings
from kf_localization.site.landmark_map import Landmark
from kf_localization.site.map_file import check_landmark

FORMAT = 'kf_localization state'
VERSION = 1
"""Of the format. Optional keys may be added to it; any other change needs a migration."""
_GEOMETRY = ('type', 'wheel_radius', 'wheel_separation', 'wheelbase', 'position_scale')
"""The drive's parameters that every file holds."""
_LATER_GEOMETRY = ('robot_radius', 'wheel_offset', 'steering_offset', 'pivot_x', 'pivot_y')
"""Those that a file holds only where they are set, since older files lack them."""


class LastSeen(NamedTuple):
    """What is known of the robot's doings after its pose was saved."""

    stamp: int
    """The pose's stamp, ns."""
    speed: float
    """The speed at which the robot may have driven on, m/s."""
    clean: bool
    """Whether the run ended there, with the pose known. If not, the pose is a guess."""


class SavedState(NamedTuple):
    """What one run hands to the next."""

    geometry: dict[str, Any]
    """The drive that the calibration is relative to."""
    calibration: dict[str, float]
    """The calibration states' values, by name."""
    calibration_covariance: Array
    """Their covariance, in the same order."""
    frame: str
    """The world frame, which the pose and the landmarks are in."""
    pose: tuple[Pose, Array] | None
    """The pose, and its 3 x 3 covariance."""
    datum: Datum | None
    landmarks: dict[int, Landmark]
    last_seen: LastSeen | None = None
    """A file with none counts as a clean stop at rest."""
    noises: Mapping[str, float] = MappingProxyType({})
    """Learned factors on the configured variances, and shares of them."""
    offsets: Mapping[str, Any] = MappingProxyType({})
    """The sensors' parameters that the calibration adds to."""
    datum_covariance: Array | None = None
    """The covariance of a learned datum's x, y and yaw; None if it was not learned."""


def geometry_of(settings: Settings) -> dict[str, Any]:
    """Return the settings that a saved calibration depends on."""
    later = (name for name in _LATER_GEOMETRY if getattr(settings.drive, name))
    return {name: getattr(settings.drive, name) for name in (*_GEOMETRY, *later)}


def offsets_of(settings: Settings) -> dict[str, Any]:
    """Return the sensors' settings that a saved calibration depends on."""
    slots = (
        each for name, sensor in settings.sensor.items() for each in slots_of(sensor, f'{name}.')
    )
    return {name: slot.value for name, slot in slots if slot.declaration.is_calibrated}


def write_state(path: Path, state: SavedState) -> None:
    """Write the file atomically."""
    pose, datum_covariance = state.pose, state.datum_covariance
    variances = state.calibration_covariance.diagonal().tolist()
    document = {
        'format': FORMAT,
        'version': VERSION,
        'geometry': state.geometry,
        'offsets': dict(state.offsets),
        'frame': state.frame,
        'pose': pose and {'x': pose[0][0], 'y': pose[0][1], 'yaw': wrap(pose[0][2])},
        'pose_covariance': pose and pose[1].tolist(),
        'last_seen': state.last_seen and state.last_seen._asdict(),
        'datum': state.datum and state.datum._asdict(),
        'datum_covariance': None if datum_covariance is None else datum_covariance.tolist(),
        'calibration': [
            {'name': name, 'value': value, 'sigma': variance**0.5}
            for (name, value), variance in zip(state.calibration.items(), variances, strict=True)
        ],
        'calibration_covariance': state.calibration_covariance.tolist(),
        'noises': dict(state.noises),
        'landmarks': [{'id': i, **each._asdict()} for i, each in sorted(state.landmarks.items())],
        'complete': True,
    }
    write_text(path, yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=99))


def read_state(path: Path) -> SavedState:
    """Read the file, or refuse it by name. It is never changed."""
    document = read_yaml(path)
    if not isinstance(document, dict) or document.get('format') != FORMAT:
        raise InputError(f'{path}: not a state file; move it away or change state_file')
    if document.get('version') != VERSION:
        raise InputError(f'{path}: version {document.get("version")} needs a newer release')
    try:
        return _parse(document)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f'{error} is missing' if isinstance(error, KeyError) else str(error)
        raise InputError(f'{path}: corrupt state file ({cause}); move it away') from error


def _parse(document: dict[str, Any]) -> SavedState:
    """Check every number of a document. A fault raises one of Python's own errors."""
    if document['complete'] is not True:
        raise ValueError('it is cut off')
    calibration = {
        str(entry['name']): _number('calibration', entry['value'])
        for entry in document['calibration']
    }
    # An empty calibration is checked as a single variance of zero.
    calibration_covariance = checks.covariance(
        'calibration_covariance', document['calibration_covariance'] or 0, len(calibration) or 1
    )
    datum, datum_covariance = _parse_datum(document)
    noises = dict(document.get('noises') or {})
    return SavedState(
        geometry=dict(document['geometry']),
        calibration=calibration,
        calibration_covariance=calibration_covariance,
        frame=str(document['frame']),
        pose=_parse_pose(document),
        datum=datum,
        landmarks={int(entry['id']): _parse_landmark(entry) for entry in document['landmarks']},
        last_seen=_parse_last_seen(document.get('last_seen')),
        noises={str(name): _number('noises', value) for name, value in noises.items()},
        offsets=dict(document.get('offsets') or {}),
        datum_covariance=datum_covariance,
    )


def _parse_pose(document: dict[str, Any]) -> tuple[Pose, Array] | None:
    if document['pose'] is None:
        return None
    x, y, yaw = (_number('pose', document['pose'][key]) for key in ('x', 'y', 'yaw'))
    return (x, y, yaw), checks.covariance('pose_covariance', document['pose_covariance'], 3)


def _parse_last_seen(entry: Any) -> LastSeen | None:
    if entry is None:
        return None
    speed = abs(_number('last_seen.speed', entry['speed']))
    return LastSeen(stamp=int(entry['stamp']), speed=speed, clean=entry['clean'] is True)


def _parse_datum(document: dict[str, Any]) -> tuple[Datum | None, Array | None]:
    """Return the datum, and its covariance if it was learned."""
    if document['datum'] is None:
        return None, None
    given = {'yaw': 0.0, **document['datum']}
    datum = Datum(*(_number('datum', given[key]) for key in Datum._fields))
    if abs(datum.latitude) > 90 or abs(datum.longitude) > 180:
        raise ValueError('datum is out of range')
    covariance = document.get('datum_covariance')
    if covariance is None:
        return datum, None
    return datum, checks.covariance('datum_covariance', covariance, 3)


def _parse_landmark(entry: dict[str, Any]) -> Landmark:
    landmark = Landmark(*(float(entry[name]) for name in Landmark._fields))
    check_landmark(landmark)
    return landmark


def _number(name: str, value: Any) -> float:
    """Return a finite number, or raise an error that names its key."""
    return float(checks.vector(name, value, 1).item())
