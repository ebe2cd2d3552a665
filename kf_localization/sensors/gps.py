"""A satellite receiver."""

import math
from dataclasses import dataclass

from kf_localization.health import causes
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
_METRES_PER_DEGREE = 111_320.0
_TOP_SPEED, _LONGEST_DRIVE = 10.0, 5.0
"""The robot may drive this fast between two fixes, for this long, m/s and s."""
_STATUS_UNKNOWN = -2
_COVARIANCE_UNKNOWN = 0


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
    """One for each receiver."""

    def __init__(self) -> None:
        self._agreeing: list[tuple[float, Fix]] = []

    def is_confirmed(self, fix: Fix, time: float, variance: float) -> bool:
        """Take a good fix, and tell whether enough earlier ones agree with it."""
        slack = 4 * math.sqrt(variance)
        self._agreeing = [
            (then, other)
            for then, other in self._agreeing
            if _distance(fix, other) < slack + _TOP_SPEED * min(time - then, _LONGEST_DRIVE)
        ] + [(time, fix)]
        return len(self._agreeing) >= _AGREEING_FIXES


def _distance(a: Fix, b: Fix) -> float:
    east = math.remainder(a.longitude - b.longitude, 360) * math.cos(math.radians(a.latitude))
    return math.hypot(east, a.latitude - b.latitude) * _METRES_PER_DEGREE


class GpsReader(Reader[GpsSettings]):
    """Passes on only what the receiver calls a fix and could be one."""

    message_type, other_types = NAV_SAT_FIX, (records.GPS_FIX,)

    def __init__(self, name: str, settings: GpsSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        require_pyproj()
        self._datum_search = DatumSearch()
        self._without_fix_since: float | None = None

    def read(self, record: Fix, time: float) -> list[Position]:
        """Return the antenna's position."""
        if not self._is_fix(record):
            return []
        known = record.covariance_type != _COVARIANCE_UNKNOWN
        stated = record.covariance if known else (0.0, 0.0, 0.0)
        covariance = position_covariance(self.name, self.settings, stated, self.health)
        if covariance is None:
            return []
        mount = self.mounting.find(record.frame, 'the antenna is taken to be at its origin')
        x, y, z = (mount or Transform()).translation
        georeference = self.context.georeference
        georeference.note_altitude(record.altitude, z)
        variance = covariance[0] + covariance[2]
        if georeference.plane is None and self._datum_search.is_confirmed(record, time, variance):
            georeference.tie(record.latitude, record.longitude)
        if (frame := georeference.plane) is None:
            self.health.reject(self.name, NO_DATUM)
            return []
        point = frame.to_local(record.latitude, record.longitude)
        if math.isinf(point[0]):
            notice = causes.FAR_FROM_THE_DATUM.about(limit=MAX_DISTANCE / 1000)
            self.health.reject(self.name, notice.key, notice)
            return []
        covariance = turned(covariance, -frame.datum.yaw)
        height = georeference.height_of(record.altitude)
        vertical = self._height_variance(record, covariance[0] + covariance[2])
        is_assumed = stated_covariance(stated) is None and self.settings.sigma == GpsSettings.sigma
        return [
            Position(time, point, covariance, (x, y), None, 0.0, z, height, vertical, is_assumed)
        ]

    def _height_variance(self, record: Fix, horizontal: float) -> float:
        """Return the stated one, or else that of an error twice as large as the others."""
        is_stated = self.settings.use_message_covariance and record.covariance_type
        if stated := is_stated and stated_variance(record.altitude_variance):
            return stated * self.settings.sigma_scale**2
        return 2 * horizontal

    def _is_fix(self, fix: Fix) -> bool:
        plausible = is_plausible(fix)
        unknown = fix.status == _STATUS_UNKNOWN
        status = 0 if unknown and self.settings.accept_unknown_status else fix.status
        if plausible and status >= self.settings.min_status:
            self._without_fix_since = None
            return True
        if plausible and status == _STATUS_UNKNOWN:
            self.health.reject(self.name, 'status -2', causes.STATUS_UNKNOWN)
            return False
        if fix.status >= 0 and not plausible:
            self.health.reject(self.name, 'impossible position', causes.IMPOSSIBLE_FIX)
            return False
        now = self.health.now
        since = self._without_fix_since = min(self._without_fix_since or now, now)
        is_a_fix = plausible and status >= 0
        cause = causes.STATUS_TOO_LOW if is_a_fix else causes.NO_FIX
        notice = cause.about(age=now - since) if now - since > self.settings.timeout else None
        self.health.reject(self.name, 'status too low' if is_a_fix else 'no fix', notice)
        return False


class Gps(PositionSensor[GpsSettings]):
    """Its fixes are positions in the plane of the datum."""

    settings_type, message_types = GpsSettings, (records.NAV_SAT_FIX, records.GPS_FIX)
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
            if not any(fix.covariance_type and fix.covariance[0] > 0 for fix in fixes):
                draft.put(f'{name}.sigma', GpsSettings().sigma)
                draft.doubt(f'{name}.sigma', 'the fixes state no error; this is a guess, m')
