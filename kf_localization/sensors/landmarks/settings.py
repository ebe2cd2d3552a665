"""A landmark sensor's parameters."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import ANGLE_ERROR, ANY_CORRECTION, TINY, parameter
from kf_localization.parameters.schema import (
    Sense,
    SensorSettings,
    recovery_parameter,
    timeout_parameter,
)


@dataclass
class LandmarkSettings(SensorSettings):
    """A camera or a laser that sees landmarks. All such sensors share one map."""

    topic: str = parameter('', 'Unset: `landmarks`, or `/tf` for `tf`.')
    timeout: float = timeout_parameter(10.0)
    message: str = parameter(
        'marker_array',
        "A marker's id is the landmark's; `pose_array` has no ids.",
        choices=('marker_array', 'pose_array', 'tf'),
    )
    frame_prefix: str = parameter('', 'For `tf`: what comes before the id, such as `tag36h11:`.')
    map_file: str = parameter('', 'CSV with `id,x,y`, and optionally `var_x,cov_xy,var_y`.')
    discover: bool = parameter(False, 'Add unknown landmarks to the map.')
    range_sigma: float = parameter(0.03, 'Fixed range noise, m.', 0, 100, live=True)
    range_sigma_fraction: float = parameter(0.03, 'Range noise per metre.', 0, 10, live=True)
    bearing_sigma: float = parameter(0.03, 'Bearing noise, rad.', *ANGLE_ERROR, live=True)
    range_scale: float = parameter(1.0, 'Reported range over true range.', *ANY_CORRECTION)
    range_scale_sigma: float = parameter(0.02, 'Prior on the range scale.', TINY, 0.5)
    range_is_depth: bool = parameter(
        False,
        "The reported range is really the distance along the sensor's axis.",
        calibrated=True,
    )
    max_range: float = parameter(100.0, 'Farther sightings are ignored, m.', 0.1, 1e4, live=True)
    wander: float = parameter(0.0, 'Slow position error shared by all sightings, m.', 0, 10)
    wander_time: float = parameter(10.0, 'Memory of the slow error, s.', 0.1, 1e6, live=True)
    recovery_time: float = recovery_parameter(1.0)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        senses = Sense.FEATURES | Sense.YAW
        if self.map_file:
            senses |= Sense.SURVEY
        if self.discover:
            senses |= Sense.MAPPING
        if self.message != 'pose_array':  # The search needs ids.
            senses |= Sense.SEARCH
        return senses


@dataclass
class LandmarkCalibration:
    """The switch under `calibration` that all landmark sensors share."""

    range_scale: bool = parameter(True, "Learn each landmark sensor's range scale.")


@dataclass
class MapLimits:
    """Limits on the map that all landmark sensors share."""

    max_discovered_landmarks: int = parameter(500, 'Limit on landmarks being mapped.', 1, 1000)
