"""`fromLL`, `fromLLArray` and `toLL` with robot_localization's service types, which Nav2 calls."""

import importlib
import math
from collections.abc import Callable
from typing import Any

from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.interfaces import message_class


def serve(node: Any, kind: str, name: str, answer: Callable[[Any, Any], Any]) -> list[Any]:
    """Return the new service, or none where the package is absent or too old for this type."""
    try:
        service_type = getattr(importlib.import_module('robot_localization.srv'), kind)
    except (ImportError, AttributeError):
        return []
    return [node.create_service(service_type, name, answer)]


class GeoServices:
    """Offered only once the datum is known well: a caller waits, and gets no wrong point."""

    def __init__(self, node: Any, pipeline: Pipeline) -> None:
        self._node, self._pipeline = node, pipeline
        self._services: list[Any] | None = None

    def update(self) -> None:
        """Offer or withdraw the services as the datum comes and goes."""
        has_datum = self._pipeline.georeference.settled_frame is not None
        if has_datum and self._services is None:
            self._services = self._create()
        elif not has_datum and self._services is not None:
            for service in self._services:
                self._node.destroy_service(service)
            self._services = None

    def _create(self) -> list[Any]:
        return [
            *serve(self._node, 'FromLL', 'fromLL', self._from_ll),
            *serve(self._node, 'FromLLArray', 'fromLLArray', self._from_ll_array),
            *serve(self._node, 'ToLL', 'toLL', self._to_ll),
        ]

    def _from_ll(self, request: Any, response: Any) -> Any:
        response.map_point = self._in_the_map(request.ll_point)
        return response

    def _from_ll_array(self, request: Any, response: Any) -> Any:
        response.map_points = [self._in_the_map(each) for each in request.ll_points]
        return response

    def _in_the_map(self, place: Any) -> Any:
        frame = self._pipeline.georeference.settled_frame
        point = message_class('geometry_msgs/msg/Point')()
        point.x = point.y = math.nan
        if frame:
            point.x, point.y = frame.to_local(place.latitude, place.longitude)
            if not self._pipeline.settings.two_d_mode:
                point.z = place.altitude - frame.datum.altitude
        return point

    def _to_ll(self, request: Any, response: Any) -> Any:
        frame, point = self._pipeline.georeference.settled_frame, response.ll_point
        point.latitude = point.longitude = math.nan
        if frame:
            point.latitude, point.longitude = frame.to_geodetic(
                request.map_point.x, request.map_point.y
            )
            point.altitude = frame.datum.altitude + request.map_point.z
        return response
