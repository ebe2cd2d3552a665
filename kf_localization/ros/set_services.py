"""`set_pose`, `datum` and `toggle` with robot_localization's service types."""

from typing import Any

from rclpy.parameter import Parameter

from kf_localization.common.errors import InputError
from kf_localization.messages import records
from kf_localization.messages.convert import CONVERTERS
from kf_localization.models import spatial
from kf_localization.models.geodesy import Datum
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.geo_services import serve
from kf_localization.site.georeference import datum_parameters


def serve_setters(node: Any, pipeline: Pipeline) -> None:
    """Offer them from the start. Replies have no text, so a refusal goes to the log."""
    log = node.get_logger()

    def set_pose(request: Any, response: Any) -> Any:
        record: Any = CONVERTERS[records.POSE_WITH_COVARIANCE](request.pose)
        pipeline.set_pose(record)
        return response

    def set_datum(request: Any, response: Any) -> Any:
        place, q = request.geo_pose.position, request.geo_pose.orientation
        yaw = spatial.yaw_of(spatial.normalised((q.x, q.y, q.z, q.w)) or (0.0, 0.0, 0.0, 1.0))
        datum = Datum(place.latitude, place.longitude, place.altitude, yaw)
        try:
            starts_over = pipeline.set_datum(datum)
        except InputError as error:
            log.warning(f'the datum was not set: {error}')
            return response
        node.set_parameters([Parameter(k, value=v) for k, v in datum_parameters(datum).items()])
        text = f'the datum is {datum.latitude:.8f}, {datum.longitude:.8f}, {datum.altitude:.2f} m'
        log.info(f'{text}, {yaw:.4f} rad' + '; the estimate starts over' * starts_over)
        return response

    def toggle(request: Any, response: Any) -> Any:
        response.status = request.on == pipeline.supervisor.hold.is_on  # Whether anything changes.
        pipeline.toggle(request.on)
        log.info('the filter runs' if request.on else 'the pose is held, and no sensor is used')
        return response

    for name in ('toggle', '~/toggle'):  # robot_localization has had both names.
        serve(node, 'ToggleFilterProcessing', name, toggle)
    serve(node, 'SetPose', 'set_pose', set_pose)
    serve(node, 'SetDatum', 'datum', set_datum)
