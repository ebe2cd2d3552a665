"""The sensor type `gps`: a satellite receiver, whose fixes become positions in a plane."""

import math
from dataclasses import dataclass

from kf_localization.health import causes
from kf_localization.health.notice import Notice
from kf_localization.health.outcome import NO_DATUM
from kf_localization.messages import records
from kf_localization.messages.records import NAV_SAT_FIX, Fix
from kf_localization.messages.validity import is_plausible, stated_covariance, stated_variance
from kf_localization.models.geodesy import MAX_DISTANCE, require_pyproj
from kf_localization.models.planar import turned
from kf_localization.models.spatial import Transform
from kf_localization.parameters.declaration import POSITION_ERROR, parameter
from kf_localization.parameters.schema import (
    Sense,
    recovery_parameter,
    timeout_parameter,
    topic_parameter,
)
from kf_localization.sensors.base import Context, Draft, Reader
from kf_localization.sensors.position import PositionSensor
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.settings import PositionSettings, position_covariance

_AGREEING_FIXES = 3
"""An automatic datum needs this many fixes that agree, since a first fix may be far off."""
_AGREEING_SIGMAS = 4
"""Two fixes agree within this many sigmas of their error, plus what the robot may have driven."""
_TOP_SPEED = 10.0
"""The robot may drive this fast between two such fixes, m/s."""
_LONGEST_DRIVE = 5.0
"""It is given no more time than this, so that a long gap does not let any two fixes agree, s."""
_METRES_PER_DEGREE = 111_320.0
"""The length of a degree on the equator, m."""

_STATUS_UNKNOWN = -2
"""The status of a NavSatFix whose driver has not set one."""
_STATUS_FIX = 0
"""The status of a plain fix. Higher ones have corrections, and lower ones are no fix."""
_COVARIANCE_UNKNOWN = 0
"""The covariance type of a NavSatFix that states no error."""


@dataclass
class GpsSettings(PositionSettings):
    """A satellite receiver."""

    topic: str = topic_parameter('gps/fix')
    timeout: float = timeout_parameter(5.0)
    sigma: float = parameter(
        4.0, 'Error on each axis where none is stated, m.', *POSITION_ERROR, live=True
    )
    wander_time: float = parameter(60.0, 'Memory of the slow error, s.', 0.01, 1e6, live=True)
    recovery_time: float = recovery_parameter(10.0)
    min_status: int = parameter(
        0, 'Fixes with a lower status are left out; 2 is RTK for most drivers.', 0, 2, live=True
    )
    accept_unknown_status: bool = parameter(False, 'Fuse fixes whose status is -2.', live=True)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return super().senses | Sense.EARTH


class DatumSearch:
    """Waits for a few fixes of one receiver to agree, so that no outlier becomes the datum."""

    def __init__(self) -> None:
        self._agreeing: list[tuple[float, Fix]] = []
        """The fixes that have agreed with all later ones, each with its time."""

    def is_confirmed(self, fix: Fix, time: float, variance: float) -> bool:
        """Take a fix, and tell whether enough earlier ones agree with it.

        `variance` is the sum of the fix's variances to the east and to the north, m^2.
        """
        allowed_error = _AGREEING_SIGMAS * math.sqrt(variance)
        self._agreeing = [
            (then, other)
            for then, other in self._agreeing
            if _distance(fix, other)
            < allowed_error + _TOP_SPEED * min(time - then, _LONGEST_DRIVE)
        ]
        self._agreeing.append((time, fix))
        return len(self._agreeing) >= _AGREEING_FIXES


def _distance(a: Fix, b: Fix) -> float:
    """Return the distance between two nearby fixes, by the equirectangular approximation, m."""
    east = math.remainder(a.longitude - b.longitude, 360) * math.cos(math.radians(a.latitude))
    north = a.latitude - b.latitude
    return math.hypot(east, north) * _METRES_PER_DEGREE


class GpsReader(Reader[GpsSettings]):
    """Turns fixes into positions of the antenna, in the plane that touches the Earth at the datum.

    It passes on only what the receiver calls a fix, and what could be one.
    """

    message_type = NAV_SAT_FIX
    other_types = (records.GPS_FIX,)

    def __init__(self, name: str, settings: GpsSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        require_pyproj()
        self._datum_search = DatumSearch()
        self._without_fix_since: float | None = None

    def read(self, record: Fix, time: float) -> list[Position]:
        """Return the antenna's position. The first fixes choose the datum, if there is none."""
        if not self._check_status(record):
            return []
        states_error = record.covariance_type != _COVARIANCE_UNKNOWN
        stated = record.covariance if states_error else (0.0, 0.0, 0.0)
        east_north = position_covariance(self.name, self.settings, stated, self.health)
        if east_north is None:
            return []
        east_variance, _, north_variance = east_north
        horizontal_variance = east_variance + north_variance
        mount = self.mounting.find(record.frame, 'the antenna is taken to be at its origin')
        mount_x, mount_y, mount_height = (mount or Transform()).translation

        georeference = self.context.georeference
        georeference.note_altitude(record.altitude, mount_height)
        if georeference.plane is None and self._datum_search.is_confirmed(
            record, time, horizontal_variance
        ):
            georeference.tie(record.latitude, record.longitude)
        plane = georeference.plane
        if plane is None:
            self.health.reject(self.name, NO_DATUM)
            return []
        point = plane.to_local(record.latitude, record.longitude)
        if math.isinf(point[0]):
            notice = causes.FAR_FROM_THE_DATUM.about(limit=MAX_DISTANCE / 1000)
            self.health.reject(self.name, notice.key, notice)
            return []

        has_default_sigma = self.settings.sigma == GpsSettings.sigma
        position = Position(
            time=time,
            point=point,
            covariance=turned(east_north, -plane.datum.yaw),
            mount=(mount_x, mount_y),
            mount_height=mount_height,
            height=georeference.height_of(record.altitude),
            height_variance=self._height_variance(record, horizontal_variance),
            is_covariance_assumed=has_default_sigma and stated_covariance(stated) is None,
        )
        return [position]

    def _height_variance(self, record: Fix, horizontal_variance: float) -> float:
        """Return the altitude's stated variance, or else that of twice the sigma on one axis."""
        if self.settings.use_message_covariance and record.covariance_type != _COVARIANCE_UNKNOWN:
            stated = stated_variance(record.altitude_variance)
            if stated is not None:
                return stated * self.settings.sigma_scale**2
        return 2 * horizontal_variance

    def _check_status(self, fix: Fix) -> bool:
        """Tell whether a message is a fix to be used, and otherwise count it as rejected."""
        is_on_earth = is_plausible(fix)
        status = fix.status
        if status == _STATUS_UNKNOWN and self.settings.accept_unknown_status:
            status = _STATUS_FIX
        if is_on_earth and status >= self.settings.min_status:
            self._without_fix_since = None
            return True

        if is_on_earth and status == _STATUS_UNKNOWN:
            self.health.reject(self.name, 'status -2', causes.STATUS_UNKNOWN)
        elif not is_on_earth and fix.status >= _STATUS_FIX:
            self.health.reject(self.name, 'impossible position', causes.IMPOSSIBLE_FIX)
        elif is_on_earth and status >= _STATUS_FIX:
            self._reject_for_now('status too low', causes.STATUS_TOO_LOW)
        else:
            self._reject_for_now('no fix', causes.NO_FIX)
        return False

    def _reject_for_now(self, reason: str, cause: Notice) -> None:
        """Reject a message for what is normal for a while, and warn once it outlasts `timeout`."""
        now = self.health.now
        self._without_fix_since = min(self._without_fix_since or now, now)
        age = now - self._without_fix_since
        notice = cause.about(age=age) if age > self.settings.timeout else None
        self.health.reject(self.name, reason, notice)


class Gps(PositionSensor[GpsSettings]):
    """A satellite receiver, whose fixes are fused as positions in the plane of the datum."""

    settings_type = GpsSettings
    message_types = (NAV_SAT_FIX, records.GPS_FIX)
    noise_advice = "the receiver's covariance or {0}.sigma, and {0}.sigma_scale"

    def reader(self, context: Context) -> GpsReader:
        """Return a reader of fixes."""
        return GpsReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each receiver."""
        # A driver that sends both types has one receiver behind them.
        for topic, _, fixes in draft.recorded(NAV_SAT_FIX) or draft.recorded(records.GPS_FIX):
            name = draft.add_sensor(topic, fixes[0].frame)
            states_error = any(
                fix.covariance_type != _COVARIANCE_UNKNOWN and fix.covariance[0] > 0
                for fix in fixes
            )
            if not states_error:
                draft.put(f'{name}.sigma', GpsSettings().sigma)
                draft.doubt(f'{name}.sigma', 'the fixes state no error; this is a guess, m')
