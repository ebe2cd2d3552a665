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

FORMAT, VERSION = 'kf_localization state', 1
_GEOMETRY = ('type', 'wheel_radius', 'wheel_separation', 'wheelbase', 'position_scale')
_LATER_GEOMETRY = ('robot_radius', 'wheel_offset', 'steering_offset', 'pivot_x', 'pivot_y')


class LastSeen(NamedTuple):
    """What is known of the robot's doings after its pose was saved."""

    stamp: int
    """Of the pose, ns."""
    speed: float
    """At which it may have driven on, m/s."""
    clean: bool
    """Whether the run ended there, with the pose known. If not, the pose is a guess."""


class SavedState(NamedTuple):
    """What one run hands to the next."""

    geometry: dict[str, Any]
    """The drive that the calibration is relative to."""
    calibration: dict[str, float]
    calibration_covariance: Array
    frame: str
    pose: tuple[Pose, Array] | None
    datum: Datum | None
    landmarks: dict[int, Landmark]
    last_seen: LastSeen | None = None
    """Files of release 0.1.0 have none, nor any noises."""
    noises: Mapping[str, float] = MappingProxyType({})
    """Learned factors on the configured variances, and shares of them."""
    offsets: Mapping[str, Any] = MappingProxyType({})
    """The sensors' parameters that the calibration adds to."""
    datum_covariance: Array | None = None
    """Of a datum that was learned."""


def geometry_of(settings: Settings) -> dict[str, Any]:
    """Return the settings that a saved calibration depends on."""
    # Files from before the steered drives lack the later names, and must still match.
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
    pose, variances = state.pose, state.calibration_covariance.diagonal().tolist()
    learned = state.datum_covariance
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
        'datum_covariance': None if learned is None else learned.tolist(),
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
    if document['complete'] is not True:
        raise ValueError('it is cut off')
    calibration = {
        str(entry['name']): checks.vector('calibration', entry['value'], 1).item()
        for entry in document['calibration']
    }
    covariance = checks.covariance(
        'calibration_covariance', document['calibration_covariance'] or 0, len(calibration) or 1
    )
    pose = datum = last_seen = learned = None
    if (seen := document.get('last_seen')) is not None:
        speed = abs(checks.vector('last_seen.speed', seen['speed'], 1).item())
        last_seen = LastSeen(int(seen['stamp']), speed, seen['clean'] is True)
    if document['pose'] is not None:
        x, y, yaw = checks.vector(
            'pose', [document['pose'][k] for k in ('x', 'y', 'yaw')]
        ).tolist()
        pose = (x, y, yaw), checks.covariance('pose_covariance', document['pose_covariance'], 3)
    if document['datum'] is not None:
        given = {'yaw': 0.0, **document['datum']}
        datum = Datum(*checks.vector('datum', [given[k] for k in Datum._fields]).tolist())
        if (learned := document.get('datum_covariance')) is not None:
            learned = checks.covariance('datum_covariance', learned, 3)
        if abs(datum.latitude) > 90 or abs(datum.longitude) > 180:
            raise ValueError('datum is out of range')
    landmarks = {
        int(entry['id']): Landmark(*(float(entry[name]) for name in Landmark._fields))
        for entry in document['landmarks']
    }
    for landmark in landmarks.values():
        check_landmark(landmark)
    geometry, frame = dict(document['geometry']), str(document['frame'])
    noises = {
        str(name): checks.vector('noises', value, 1).item()
        for name, value in dict(document.get('noises') or {}).items()
    }
    offsets = dict(document.get('offsets') or {})
    return SavedState(
        geometry,
        calibration,
        covariance,
        frame,
        pose,
        datum,
        landmarks,
        last_seen,
        noises,
        offsets,
        learned,
    )
