"""Ties the map frame to the Earth."""

import math
import statistics
from collections.abc import Callable

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.planar import Point
from kf_localization.parameters.schema import Settings
from kf_localization.site import placement

_GROUND_FIXES = 3
_HIGHEST = 1e4
"""No wheeled robot's altitude is farther from the ellipsoid, m."""
_SETTLED_YAW = 0.02
"""A learned yaw that is this good is worth keeping, and no worse than a compass, rad."""


def is_learned_well(covariance: Array | None) -> bool:
    """Tell whether a datum with this covariance of x, y and yaw is fit to be used as given."""
    return covariance is not None and bool(covariance[2, 2] < _SETTLED_YAW**2)


def datum_parameters(datum: Datum) -> dict[str, float | bool]:
    """Return the parameters that give a datum."""
    return {'datum.learn': False, **{f'datum.{k}': v for k, v in datum._asdict().items()}}


class Georeference:
    """`position` gives the robot's place in the map, if it has one yet.

    A saved datum serves where the settings give none. It has a covariance if it was learned.
    """

    def __init__(
        self,
        settings: Settings,
        position: Callable[[], Point | None],
        saved: Datum | None = None,
        covariance: Array | None = None,
    ) -> None:
        self._given = given = settings.datum
        datum = saved
        if given.latitude is not None and given.longitude is not None:
            datum = Datum(given.latitude, given.longitude, given.altitude or 0.0, given.yaw)
        self.plane = LocalFrame(datum) if datum else None
        """What fixes are given in. It is the map frame, unless the datum is being learned."""
        self.covariance = covariance if given.learn else None
        """Of a learned datum: its place along the map's x and y, and its yaw."""
        self._learned = self.plane if self.covariance is not None else None
        self.altitude = datum.altitude if datum else math.nan
        """The latest that was measured."""
        self._position = position
        finds_ground = not (settings.two_d_mode or saved) and given.altitude is None
        self._grounds: list[float] | None = [] if finds_ground else None
        """The base frame's altitude by the last fixes, until the datum has one."""

    @property
    def frame(self) -> LocalFrame | None:
        """The map frame, once its place on Earth is known."""
        return self._learned if self._given.learn else self.plane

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
        """From east to the map's x axis, for headings; None while that is not known well."""
        if not self._given.learn:
            return self.plane.datum.yaw if self.plane else self._given.yaw
        return self._learned.datum.yaw if self._learned and self.is_settled else None

    def follow(self, snapshot: Snapshot) -> None:
        """Take over what the filter has learned of the datum."""
        if self._given.learn and self.plane and (found := placement.placement_of(snapshot)):
            self._learned = LocalFrame(self.plane.datum_at(found.map_in_plane))
            self.covariance = found.covariance(snapshot, 0j)

    def hand_to(self, start: Snapshot, is_the_same_map: bool) -> None:
        """Have a new filter go on from a datum that has been learned for its map."""
        if not is_the_same_map:
            self._learned = self.covariance = None
        if self._given.learn and self.covariance is not None:
            self.plane = self._learned
            placement.begin_learning(start, placement.Placement(), self.covariance)

    def lines_to_paste(self) -> str:
        """Word a learned datum as parameters; nothing if there is none."""
        if self._learned is None or self.covariance is None:
            return ''
        (latitude, longitude, altitude, yaw), variances = (
            self._learned.datum,
            self.covariance.diagonal(),
        )
        metres, radians = math.sqrt(variances[:2].sum()), math.sqrt(variances[2])
        return (
            f"the map's origin is known on Earth to {metres:.2g} m, and its yaw to {radians:.2g}"
            ' rad. To keep that, replace datum.learn by:\n'
            f'    datum:\n      latitude: {latitude:.9f}\n      longitude: {longitude:.9f}\n'
            f'      altitude: {altitude:.2f}\n      yaw: {yaw:.6f}'
        )

    def note_altitude(self, altitude: float, antenna: float) -> None:
        """Take a measured altitude, if it is one, of a point `antenna` above the base frame."""
        if not abs(altitude) < _HIGHEST:
            return
        self.altitude = altitude
        if self._grounds is not None:
            self._grounds = [*self._grounds[1 - _GROUND_FIXES :], altitude - antenna]
            self._settle_the_ground()

    def height_of(self, altitude: float) -> float | None:
        """Return the z of an altitude, once the datum has one too. Levels follow the Earth."""
        if self.plane and self._grounds is None and abs(altitude) < _HIGHEST:
            return altitude - self.plane.datum.altitude
        return None

    def _settle_the_ground(self) -> None:
        if self.plane and self._grounds and len(self._grounds) == _GROUND_FIXES:
            altitude, self._grounds = statistics.median(self._grounds), None
            self.plane = LocalFrame(self.plane.datum._replace(altitude=altitude))

    def move_to(self, datum: Datum) -> None:
        """Take a datum that was given while running, with its altitude."""
        self.plane, self._grounds = LocalFrame(datum), None
        self._learned = self.covariance = None

    def tie(self, latitude: float, longitude: float) -> None:
        """Choose the plane, given where on Earth the robot is now."""
        altitude = 0.0 if math.isnan(self.altitude) else self.altitude
        here = Datum(latitude, math.remainder(longitude, 360), altitude, self._given.yaw)
        self.plane = LocalFrame(here)
        if not self._given.learn and (position := self._position()):
            # The map frame is in use already, so the datum goes where it leaves the robot be.
            origin = self.plane.to_geodetic(-position[0], -position[1])
            if all(map(math.isfinite, origin)):
                self.plane = LocalFrame(Datum(*origin, altitude, here.yaw))
        self._settle_the_ground()
