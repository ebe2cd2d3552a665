"""The `~/markers` message for RViz."""

import heapq
import math
from collections import deque
from collections.abc import Iterable

from kf_localization.estimator.output import UNKNOWN_POSITION_VARIANCE, Estimate
from kf_localization.estimator.parts import Measurement
from kf_localization.filters import uncertainty_ellipse
from kf_localization.messages.fields import Fields, header, xyz
from kf_localization.models.planar import ORIGIN, Point, Pose, compose
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.site.landmark_map import Landmark, LandmarkMap

# The types and actions of visualization_msgs/Marker.
_LINE_STRIP = 4
_LINE_LIST = 5
_SPHERE_LIST = 7
_ADD = 0
_DELETE = 2
_DELETE_ALL = 3

_BLUE = 0.2, 0.5, 1.0
_GREY = 0.7, 0.7, 0.7
_RED = 1.0, 0.3, 0.3
_YELLOW = 1.0, 0.8, 0.0
_ORANGE = 1.0, 0.5, 0.0
_CYAN = 0.4, 0.9, 1.0

_LIFETIME = 3
"""After this time a dead node's markers leave the screen, s. It outlasts a whole picture."""
_CALLS_A_PICTURE = 5
"""The trails and the map are large and change slowly, so they are sent once in so many calls."""
_TRAIL_SPACING = 0.2
"""The least distance between two points of a trail, m."""
_MAX_POINTS = 500
"""The most points in a trail or of a map, which keeps the message cheap to build."""
_MOST_ELLIPSES = 40
"""Only so many of the nearest landmarks get an ellipse, since each is a marker of its own."""
_KNOWN_YAW = 0.03
"""Dead reckoning is drawn from the first heading that is this good, rad."""
_CORNERS = 36
"""An ellipse is drawn as an outline with so many corners."""
_ABOVE = 1.0
"""The height of an ellipse, at which the robot never hides it, m."""


class Markers:
    """Draws the estimate, the measurements and the map, and keeps bounded trails of them."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._fixes: deque[Point] = deque(maxlen=100)
        self._latest: dict[str, Measurement] = {}
        self._path: deque[Point] = deque(maxlen=_MAX_POINTS)
        self._odom_path: deque[Pose] = deque(maxlen=_MAX_POINTS)
        self._first_odom, self._is_anchored = ORIGIN, False
        self._localizer = pipeline.localizer
        self._calls = 0

    def note(self, name: str, measurement: Measurement) -> None:
        """Remember a measurement to draw."""
        self._fixes.extend(self._pipeline.sensors[name].marks(measurement, ORIGIN).points)
        self._latest[name] = measurement

    def follow(self, estimate: Estimate) -> None:
        """Extend the trails. Dead reckoning is drawn from where the pose was first known well."""
        if self._localizer is not self._pipeline.localizer:
            self._localizer, self._is_anchored = self._pipeline.localizer, False
            self._path.clear()
            self._odom_path.clear()
            self._calls = 0
        if estimate.located:
            if not self._is_anchored:
                self._first_odom = estimate.map_to_odom
                self._is_anchored = estimate.covariance.yaw < _KNOWN_YAW**2
            if not self._path or math.dist(self._path[-1], estimate.pose[:2]) > _TRAIL_SPACING:
                self._path.append(estimate.pose[:2])
                self._odom_path.append(estimate.odom_pose)

    def fields(self, estimate: Estimate) -> Fields:
        """Return the ellipse and the sightings; every fifth call replaces the whole picture."""
        xx, xy, _, yy, _, _ = estimate.covariance
        rays: list[Point] = []
        for name, measurement in self._latest.items():
            if estimate.time - measurement.time < 1:
                marks = self._pipeline.sensors[name].marks(measurement, estimate.pose)
                rays += (end for ray in marks.rays for end in ray)
        markers = [
            self._points('sightings', _LINE_LIST, rays, 0.025, _YELLOW),
            self._points('fixes', _SPHERE_LIST, self._fixes, 0.15, _RED),
        ]
        if xx < UNKNOWN_POSITION_VARIANCE:
            markers.append(self._ellipse('uncertainty', 0, estimate.pose[:2], (xx, xy, yy), _CYAN))
        if self._calls % _CALLS_A_PICTURE == 0:
            frame = header(0, self._pipeline.settings.world_frame)
            markers.insert(0, {'header': frame, 'action': _DELETE_ALL})
            markers.append(self._points('estimate', _LINE_STRIP, self._path, 0.07, _BLUE))
            reckoned = (compose(self._first_odom, each)[:2] for each in self._odom_path)
            markers.append(self._points('dead_reckoning', _LINE_STRIP, reckoned, 0.04, _GREY))
            sensors = self._pipeline.sensors.values()
            beacons = [place[:2] for each in sensors for place in each.beacons().values()]
            markers.append(self._points('beacons', _SPHERE_LIST, beacons, 0.3, _YELLOW))
            markers += self._landmarks(self._pipeline.knowledge.landmarks, estimate.pose[:2])
        self._calls += 1
        return {'markers': markers}

    def _landmarks(self, landmarks: LandmarkMap, here: Point) -> list[Fields]:
        assert self._pipeline.snapshot
        belief = self._pipeline.snapshot.belief
        shown = landmarks.mapped(belief)
        few = len(landmarks.surveyed) <= _MAX_POINTS
        for identity in (
            landmarks.surveyed if few else landmarks.near(belief, here, 10, _MAX_POINTS)
        ):
            if identity in landmarks.surveyed:
                shown[identity] = landmarks.surveyed[identity]

        def distance(item: tuple[int, Landmark]) -> float:
            return math.dist(item[1][:2], here)

        points = [each[:2] for each in shown.values()]
        return [self._points('landmarks', _SPHERE_LIST, points, 0.2, _ORANGE)] + [
            self._ellipse('landmark_uncertainty', identity % 2**31, each[:2], each[2:], _ORANGE)
            for identity, each in heapq.nsmallest(_MOST_ELLIPSES, shown.items(), key=distance)
            if each.var_x
        ]

    def _marker(self, name: str, kind: int, colour: tuple[float, ...]) -> Fields:
        return {
            'header': header(0, self._pipeline.settings.world_frame),
            'ns': name,
            'type': kind,
            'color': dict(zip('rgba', colour, strict=True)),
            # RViz counts a lifetime on the ROS clock, and we publish by the wall's. A simulated
            # clock may run at any speed, so there markers last until they are replaced.
            'lifetime': {'sec': 0 if self._pipeline.settings.use_sim_time else _LIFETIME},
        }

    def _points(
        self, name: str, kind: int, points: Iterable[Point], size: float, colour: tuple[float, ...]
    ) -> Fields:
        listed = [xyz(point) for point in points]
        fewest = 2 if kind == _LINE_STRIP else 1  # RViz complains of a marker with fewer.
        return {
            **self._marker(name, kind, (*colour, 1.0)),
            'action': _ADD if len(listed) >= fewest else _DELETE,
            'scale': xyz((size,) * (3 if kind == _SPHERE_LIST else 1)),
            'points': listed,
        }

    def _ellipse(
        self,
        name: str,
        identity: int,
        centre: Point,
        covariance: tuple[float, ...],
        colour: tuple[float, ...],
    ) -> Fields:
        xx, xy, yy = covariance
        limit = math.sqrt(xx * yy)
        xy = min(max(xy, -limit), limit)
        major, minor, angle = uncertainty_ellipse([[xx, xy], [xy, yy]])
        turns = (math.tau * corner / _CORNERS for corner in range(_CORNERS + 1))
        outline = [
            compose((*centre, angle), (major * math.cos(t), minor * math.sin(t), 0.0))[:2]
            for t in turns
        ]
        width = min(max(major / 25, 0.025), 0.1)
        marker = self._points(name, _LINE_STRIP, outline, width, colour)
        return {**marker, 'id': identity, 'pose': {'position': {'z': _ABOVE}}}
