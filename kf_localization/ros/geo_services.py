"""`fromLL` and `toLL` with robot_localization's service types, which Nav2 calls."""

import math
from typing import Any

from kf_localization.pipeline import Pipeline


class GeoServices:
    """Offered only once there is a datum, so that a caller waits and never gets a wrong point."""

    def __init__(self, node: Any, pipeline: Pipeline) -> None:
        self._node, self._pipeline = node, pipeline
        self._services: list[Any] | None = None

    def update(self) -> None:
        """Offer or withdraw the services as the datum comes and goes."""
        has_datum = self._pipeline.georeference.frame is not None
        if has_datum and self._services is None:
            self._services = self._create()
        elif not has_datum and self._services is not None:
            for service in self._services:
                self._node.destroy_service(service)
            self._services = None

    def _create(self) -> list[Any]:
        try:
            from robot_localization.srv import FromLL, ToLL
        except ImportError:
            return []
        create = self._node.create_service
        return [create(FromLL, 'fromLL', self._from_ll), create(ToLL, 'toLL', self._to_ll)]

    def _from_ll(self, request: Any, response: Any) -> Any:
        frame, point = self._pipeline.georeference.frame, response.map_point
        point.x = point.y = math.nan
        if frame:
            point.x, point.y = frame.to_local(
                request.ll_point.latitude, request.ll_point.longitude
            )
            if not self._pipeline.settings.two_d_mode:
                point.z = request.ll_point.altitude - frame.datum.altitude
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        frame, point = self._pipeline.georeference.frame, response.ll_point
        point.latitude = point.longitude = math.nan
        if frame:
            point.latitude, point.longitude = frame.to_geodetic(
                request.map_point.x, request.map_point.y
            )
            point.altitude = frame.datum.altitude + request.map_point.z
        return response
