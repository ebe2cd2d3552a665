"""NavSatFix messages to positions east and north of the datum."""

import math

from kf_localization.messages.records import NAV_SAT_FIX, Fix
from kf_localization.messages.validity import is_plausible, stated_covariance, stated_variance
from kf_localization.models.geodesy import MAX_DISTANCE, require_pyproj
from kf_localization.models.spatial import Transform
from kf_localization.sensors.gps.datum import DatumSearch
from kf_localization.sensors.gps.settings import GpsSettings
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.reader import position_covariance
from kf_localization.sensors.reader import Context, Reader

_STATUS_UNKNOWN = -2
_COVARIANCE_UNKNOWN = 0


class GpsReader(Reader[GpsSettings]):
    """Passes on only what the receiver calls a fix and could be one."""

    message_type = NAV_SAT_FIX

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
        if georeference.frame is None and self._datum_search.is_confirmed(record, time, variance):
            georeference.tie(record.latitude, record.longitude)
        if (frame := georeference.frame) is None:
            self.health.reject(self.name, 'no datum yet')
            return []
        point = frame.to_local(record.latitude, record.longitude)
        if math.isinf(point[0]):
            text = f'fixes lie over {MAX_DISTANCE / 1000:.0f} km from the datum and are dropped'
            remedy = 'Check datum.latitude and datum.longitude'
            self.health.reject(self.name, 'far from the datum', f'{text}. {remedy}')
            return []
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
        if plausible and (fix.status >= 0 or (unknown and self.settings.accept_unknown_status)):
            self._without_fix_since = None
            return True
        if plausible and unknown:
            text = 'fixes have status -2 (unknown) but a plausible position, and are not fused'
            remedy = f'Have the driver set the status, or set {self.name}.accept_unknown_status'
            self.health.reject(self.name, 'status -2', f'{text}. {remedy}')
            return False
        if fix.status >= 0:
            text = 'fixes at 0/0, out of range or not finite claim a good status and are dropped'
            self.health.reject(self.name, 'impossible position', f'{text}. Check the driver')
            return False
        now = self.health.now
        since = self._without_fix_since = min(self._without_fix_since or now, now)
        text = f'the receiver has had no fix for {now - since:.0f} s. Check its view of the sky'
        self.health.reject(
            self.name, 'no fix', text if now - since > self.settings.timeout else ''
        )
        return False
