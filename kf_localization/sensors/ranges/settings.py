"""A range sensor's parameters."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import (
    ANY_CORRECTION,
    POSITION_ERROR,
    TINY,
    parameter,
)
from kf_localization.parameters.schema import (
    Sense,
    SensorSettings,
    recovery_parameter,
    timeout_parameter,
    topic_parameter,
)


@dataclass
class RangeSettings(SensorSettings):
    """A radio, such as UWB, that measures distances to surveyed beacons."""

    topic: str = topic_parameter('ranges')
    timeout: float = timeout_parameter(10.0)
    map_file: str = parameter('', 'CSV with `id,x,y`, and optionally `z` and the variances.')
    frame_prefix: str = parameter('', "What comes before the beacon's id in a message's frame.")
    sigma: float = parameter(
        0.3, "A range's error, where the learning starts, m.", *POSITION_ERROR, live=True
    )
    range_scale: float = parameter(
        1.0, 'Reported range over true range.', *ANY_CORRECTION, calibrated=True
    )
    range_scale_sigma: float = parameter(0.05, 'Prior on the range scale.', TINY, 0.5)
    range_offset_sigma: float = parameter(
        0.2, "Prior on what the radios' delay adds, m.", TINY, 10
    )
    wander_time: float = parameter(10.0, 'Memory of the slow error, s.', 0.1, 1e6, live=True)
    recovery_time: float = recovery_parameter(3.0)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return Sense.POSITION | Sense.SEARCH
