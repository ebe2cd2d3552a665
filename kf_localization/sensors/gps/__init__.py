"""A satellite receiver."""

from kf_localization.messages import records
from kf_localization.sensors.base import Draft
from kf_localization.sensors.gps.reader import GpsReader
from kf_localization.sensors.gps.settings import GpsSettings
from kf_localization.sensors.position import PositionSensor
from kf_localization.sensors.reader import Context


class Gps(PositionSensor[GpsSettings]):
    """Its fixes are positions east and north of the datum."""

    settings_type, message_types = GpsSettings, (records.NAV_SAT_FIX,)
    noise_advice = "the receiver's covariance or {0}.sigma, and {0}.sigma_scale"

    def reader(self, context: Context) -> GpsReader:
        """Return a reader of NavSatFix messages."""
        return GpsReader(self.name, self.settings, context)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each receiver."""
        for topic, _, fixes in draft.recorded(records.NAV_SAT_FIX):
            name = draft.add_sensor(topic, fixes[0].frame)
            if not any(fix.covariance_type and fix.covariance[0] > 0 for fix in fixes):
                draft.put(f'{name}.sigma', GpsSettings().sigma)
                draft.doubt(f'{name}.sigma', 'the fixes state no error; this is a guess, m')
