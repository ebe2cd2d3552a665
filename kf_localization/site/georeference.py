"""Ties the map frame to the Earth.

Fixes are converted into a *plane* that touches the Earth at a datum. The datum is given by the
parameters, or saved from an earlier run, or chosen from the first fixes. In all those cases the
plane is the map frame. With `datum.learn` the two differ, and the filter learns where the map lies
in the plane (`placement.py`).
"""

import math
import statistics
from collections.abc import Callable

from kf_localization.estimator.layout import MAP_X, MAP_Y, YAW
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.planar import Point
from kf_localization.parameters.schema import Settings
from kf_localization.site import placement

_GROUND_FIXES = 3
"""An automatic datum's altitude is the median of this many fixes, so one may be an outlier."""
_HIGHEST = 1e4
"""No wheeled robot's altitude is farther from the ellipsoid, m."""
_SETTLED_YAW_SIGMA = 0.02
"""A learned yaw that is this good is worth keeping, and no worse than a compass, rad."""


def is_learned_well(covariance: Array | None) -> bool:
    """Tell whether a datum with this covariance of x, y and yaw is fit to be used as given."""
    return covariance is not None and bool(covariance[YAW, YAW] < _SETTLED_YAW_SIGMA**2)


def datum_parameters(datum: Datum) -> dict[str, float | bool]:
    """Return the parameters that give a datum."""
    fields = {f'datum.{field}': value for field, value in datum._asdict().items()}
    return {'datum.learn': False, **fields}


class Georeference:
    """Keeps the plane of the fixes and the map frame's place on Earth, for all sensors."""

    def __init__(
        self,
        settings: Settings,
        position: Callable[[], Point | None],
        saved: Datum | None = None,
        covariance: Array | None = None,
    ) -> None:
        """Start from the datum in the settings, or else from a `saved` one.

        A saved datum has a `covariance` if it was learned. `position` returns the robot's place in
        the map, if it has one yet.
        """
        given = settings.datum
        self._given = given
        self._position = position
        datum = saved
        if given.latitude is not None and given.longitude is not None:
            datum = Datum(given.latitude, given.longitude, given.altitude or 0.0, given.yaw)
        self.plane = LocalFrame(datum) if datum else None
        """The frame that fixes are converted into. It is the map frame, unless that is learned."""
        self.covariance = covariance if given.learn else None
        """The covariance of a learned datum: its place along the map's x and y, and its yaw."""
        self._learned_frame = self.plane if self.covariance is not None else None
        """The map frame as it has been learned so far."""
        self.altitude = datum.altitude if datum else math.nan
        """The latest altitude that was measured, m."""
        needs_altitude = given.altitude is None and not saved and not settings.two_d_mode
        self._ground_altitudes: list[float] | None = [] if needs_altitude else None
        """The base frame's altitude by the last fixes, m. None once the datum needs no more."""

    @property
    def frame(self) -> LocalFrame | None:
        """The map frame, once its place on Earth is known."""
        return self._learned_frame if self._given.learn else self.plane

    @property
    def is_settled(self) -> bool:
        """Whether a datum has been learned well."""
        return is_learned_well(self.covariance)

    @property
    def settled_frame(self) -> LocalFrame | None:
        """The map frame, once it is known well enough to place waypoints far from the robot."""
        return self.frame if self.is_settled or not self._given.learn else None

    @property
    def yaw(self) -> float | None:
        """The angle from east to the map's x axis, rad. None while that is not known well."""
        if not self._given.learn:
            return self.plane.datum.yaw if self.plane else self._given.yaw
        if self._learned_frame and self.is_settled:
            return self._learned_frame.datum.yaw
        return None

    def follow(self, snapshot: Snapshot) -> None:
        """Take over what the filter has learned of the datum."""
        if not self._given.learn or self.plane is None:
            return
        believed = placement.placement_of(snapshot)
        if believed is not None:
            self._learned_frame = LocalFrame(self.plane.datum_at(believed.map_in_plane))
            self.covariance = believed.covariance(snapshot, in_map=0j)

    def hand_to(self, start: Snapshot, is_the_same_map: bool) -> None:
        """Have a new filter go on from a datum that has been learned for its map."""
        if not is_the_same_map:
            self._forget_learned()
        if self._given.learn and self.covariance is not None:
            # With the learned frame for its plane, the filter starts from the identity.
            self.plane = self._learned_frame
            placement.begin_learning(start, placement.Placement(), self.covariance)

    def lines_to_paste(self) -> str:
        """Word a learned datum as parameters, or return nothing if there is none."""
        if self._learned_frame is None or self.covariance is None:
            return ''
        latitude, longitude, altitude, yaw = self._learned_frame.datum
        variances = self.covariance.diagonal()
        metres = math.sqrt(variances[MAP_X] + variances[MAP_Y])
        radians = math.sqrt(variances[YAW])
        return (
            f"the map's origin is known on Earth to {metres:.2g} m, and its yaw to {radians:.2g}"
            ' rad. To keep that, replace datum.learn by:\n'
            f'    datum:\n      latitude: {latitude:.9f}\n      longitude: {longitude:.9f}\n'
            f'      altitude: {altitude:.2f}\n      yaw: {yaw:.6f}'
        )

    def note_altitude(self, altitude: float, antenna_height: float) -> None:
        """Take a fix's altitude, unless it is impossible, for an antenna so high on the robot."""
        is_possible = abs(altitude) < _HIGHEST  # False for NaN too.
        if not is_possible:
            return
        self.altitude = altitude
        if self._ground_altitudes is not None:
            self._ground_altitudes.append(altitude - antenna_height)
            del self._ground_altitudes[:-_GROUND_FIXES]
            self._choose_altitude()

    def height_of(self, altitude: float) -> float | None:
        """Return an altitude's z in the map, or None until the datum has an altitude too.

        A level of equal z thus follows the Earth's curve, and not the plane.
        """
        if self.plane and self._ground_altitudes is None and abs(altitude) < _HIGHEST:
            return altitude - self.plane.datum.altitude
        return None

    def move_to(self, datum: Datum) -> None:
        """Take a datum that was given while running, with its altitude."""
        self.plane = LocalFrame(datum)
        self._ground_altitudes = None
        self._forget_learned()

    def tie(self, latitude: float, longitude: float) -> None:
        """Choose the plane, given where on Earth the robot is now."""
        altitude = 0.0 if math.isnan(self.altitude) else self.altitude
        here = Datum(latitude, math.remainder(longitude, 360), altitude, self._given.yaw)
        self.plane = LocalFrame(here)
        position = None if self._given.learn else self._position()
        if position:
            # The map frame is in use already, so the datum goes where it leaves the robot be.
            robot_x, robot_y = position
            origin = self.plane.to_geodetic(-robot_x, -robot_y)
            if all(map(math.isfinite, origin)):
                self.plane = LocalFrame(Datum(*origin, altitude, here.yaw))
        self._choose_altitude()

    def _choose_altitude(self) -> None:
        """Put the datum at the base frame's altitude, once there is a plane and enough fixes."""
        altitudes = self._ground_altitudes
        if self.plane and altitudes and len(altitudes) == _GROUND_FIXES:
            datum = self.plane.datum._replace(altitude=statistics.median(altitudes))
            self.plane = LocalFrame(datum)
            self._ground_altitudes = None

    def _forget_learned(self) -> None:
        self._learned_frame = None
        self.covariance = None
