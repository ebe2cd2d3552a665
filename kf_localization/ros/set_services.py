"""`set_pose`, `datum` and `toggle` with robot_localization's service types."""

from typing import Any

from rclpy.parameter import Parameter

from kf_localization.common.errors import InputError
from kf_localization.messages import records
from kf_localization.messages.convert import CONVERTERS
from kf_localization.models import spatial
from kf_localization.models.geodesy import Datum, require_pyproj
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.geo_services import serve
from kf_localization.ros.state_keeper import StateKeeper


def serve_setters(node: Any, pipeline: Pipeline, state: StateKeeper) -> None:
    """Offer them from the start. Replies have no text, so a refusal goes to the log."""
    log = node.get_logger()

    def set_pose(request: Any, response: Any) -> Any:
        record: Any = CONVERTERS[records.POSE_WITH_COVARIANCE](request.pose)
        pipeline.set_pose(record)
        state.note_new_pose()
        return response

    def set_datum(request: Any, response: Any) -> Any:
        place, q = request.geo_pose.position, request.geo_pose.orientation
        yaw = spatial.yaw_of(spatial.normalised((q.x, q.y, q.z, q.w)) or (0.0, 0.0, 0.0, 1.0))
        datum = Datum(place.latitude, place.longitude, place.altitude, yaw)
        try:
            starts_over = _move_datum(pipeline, datum)
        except InputError as error:
            log.warning(f'the datum was not set: {error}')
            return response
        state.note_new_pose()
        if starts_over:
            state.note_new_datum()
        node.set_parameters([Parameter(k, value=v) for k, v in _as_parameters(datum).items()])
        text = f'the datum is {datum.latitude:.8f}, {datum.longitude:.8f}, {datum.altitude:.2f} m'
        log.info(f'{text}, {yaw:.4f} rad' + '; the estimate starts over' * starts_over)
        return response

    def toggle(request: Any, response: Any) -> Any:
        response.status = request.on != pipeline.is_toggled_on
        pipeline.toggle(request.on)
        log.info('the filter runs' if request.on else 'the pose is held, and no sensor is used')
        return response

    serve(node, 'ToggleFilterProcessing', 'toggle', toggle)
    serve(node, 'SetPose', 'set_pose', set_pose)
    serve(node, 'SetDatum', 'datum', set_datum)


def _as_parameters(datum: Datum) -> dict[str, float | bool]:
    return {'datum.learn': False, **{f'datum.{k}': v for k, v in datum._asdict().items()}}


def _move_datum(pipeline: Pipeline, datum: Datum) -> bool:
    """Check and take a datum; tell whether the estimate had to start over."""
    settings, georeference = pipeline.settings, pipeline.georeference
    slots, values = settings.slots(), _as_parameters(datum)
    for name, value in values.items():
        slots[name].declaration.check(name, value)
    require_pyproj()
    old, snapshot, saved = georeference.frame, pipeline.snapshot, pipeline.knowledge.saved
    # Without GPS the map frame stays where it is, and only its place on Earth changes.
    moves_map = settings.senses(Sense.EARTH) and (old.datum != datum if old else bool(snapshot))
    moves_map |= settings.datum.learn  # The filter then has other states.
    if moves_map and (
        (saved and saved.landmarks) or (snapshot and snapshot.belief.features.slots)
    ):
        raise InputError(
            'landmarks have been mapped in the present frame. Restart with datum.latitude and'
            ' datum.longitude set'
        )
    for name, value in values.items():  # The settings outlast a clock that starts again.
        slots[name].set(name, value)
    georeference.move_to(datum)
    if moves_map:
        pipeline.forget_pose()
    return moves_map
