"""The `/diagnostics` message."""

import math
from collections.abc import Mapping
from typing import Any

from kf_localization.health.record import FILTER
from kf_localization.messages.fields import Fields, header
from kf_localization.parameters.schema import DRIVE
from kf_localization.pipeline.checkup import Bridging, filter_state
from kf_localization.pipeline.pipeline import Pipeline

DIAGNOSTIC_ARRAY = 'diagnostic_msgs/msg/DiagnosticArray'
# The levels of a DiagnosticStatus, which rclpy takes as bytes.
_OK = b'\x00'
_WARN = b'\x01'
_ERROR = b'\x02'


def diagnostics(pipeline: Pipeline, node_name: str, now: int) -> Fields:
    """Return one status for the filter and one for each input."""
    statuses = [_filter_status(pipeline, node_name)]
    statuses += (_input_status(pipeline, node_name, name) for name in pipeline.health.inputs)
    return {'header': header(now, ''), 'status': statuses}


def _filter_status(pipeline: Pipeline, node_name: str) -> Fields:
    """Return the filter's state, its stated errors and its calibration."""
    snapshot = pipeline.snapshot
    state = filter_state(snapshot)
    values: dict[str, Any] = {'state': state}
    if pipeline.latest:
        covariance = pipeline.latest[1].covariance
        values['position_sigma'] = math.sqrt(covariance.xx + covariance.yy)
        values['yaw_sigma'] = math.sqrt(covariance.yaw)
    if elevation := pipeline.elevation():
        values.update(roll=elevation.tilt[0], pitch=elevation.tilt[1], height=elevation.height[0])
    if snapshot:
        surveyed, mapped = pipeline.knowledge.landmarks.surveyed, snapshot.belief.features.slots
        values['landmarks'] = len(surveyed) + len(mapped)
        values['calibration_paused'] = snapshot.time < snapshot.calibration_paused_until
        for name, entry in pipeline.calibration().items():
            values[name] = entry['value']
            values[f'{name}_sigma'] = entry['sigma']

    status = _status(node_name, FILTER, pipeline.health.active(FILTER), state, values)
    if pipeline.bridging is Bridging.SUSPENDED:
        status.update(level=_ERROR, message=Bridging.SUSPENDED.value)
    elif not (snapshot and snapshot.located):
        status['level'] = _WARN
    return status


def _input_status(pipeline: Pipeline, node_name: str, name: str) -> Fields:
    """Return one input's warnings and statistics."""
    health, bridging, topic = pipeline.health, pipeline.bridging, pipeline.topics[name]
    record, warnings = health.inputs[name], health.active(name)
    values = {'topic': topic, **record.report(health.now)}
    values.update({f'rejected: {why}': count for why, count in values.pop('reasons').items()})

    calm = 'ok'
    if pipeline.is_switched_off(name):
        calm = 'switched off'
    elif not record.arrivals:
        calm = f'waiting for {topic}'
    elif name == DRIVE and bridging is not Bridging.NONE:
        calm = f'silent; {bridging.value}'
    status = _status(node_name, name, warnings, calm, values)

    age = health.now if values['age'] is None else values['age']
    is_out_unbridged = bridging is Bridging.NONE and age > pipeline.settings.drive.timeout
    stops_the_output = bridging is Bridging.SUSPENDED or (is_out_unbridged and bool(warnings))
    if health.has_error(name) or (name == DRIVE and stops_the_output):
        status['level'] = _ERROR
    return status


def _status(
    node_name: str, name: str, warnings: list[str], calm: str, values: Mapping[str, Any]
) -> Fields:
    """Return a status whose message is the warnings, or `calm` if there are none."""
    return {
        'level': _WARN if warnings else _OK,
        'name': f'{node_name}: {name}',
        'message': ' | '.join(warnings) or calm,
        'hardware_id': node_name,
        'values': [{'key': key, 'value': _text(value)} for key, value in values.items()],
    }


def _text(value: Any) -> str:
    return 'n/a' if value is None else f'{value:.6g}' if isinstance(value, float) else str(value)
