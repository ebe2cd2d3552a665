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
_OK, _WARN, _ERROR = b'\x00', b'\x01', b'\x02'


def diagnostics(pipeline: Pipeline, node_name: str, now: int) -> Fields:
    """Return one status for the filter and one for each input."""
    health, state = pipeline.health, filter_state(pipeline.snapshot)
    values: dict[str, Any] = {'state': state}
    if pipeline.latest:
        xx, _, _, yy, _, aa = pipeline.latest[1].covariance
        values.update(position_sigma=math.sqrt(xx + yy), yaw_sigma=math.sqrt(aa))
    if elevation := pipeline.elevation():
        values.update(roll=elevation.tilt[0], pitch=elevation.tilt[1], height=elevation.height[0])
    if snapshot := pipeline.snapshot:
        values['landmarks'] = len(pipeline.knowledge.landmarks.surveyed) + len(
            snapshot.belief.features.slots
        )
        values['calibration_paused'] = snapshot.time < snapshot.calibration_paused_until
        for name, entry in pipeline.calibration().items():
            values[name], values[f'{name}_sigma'] = entry['value'], entry['sigma']
    statuses = [_status(node_name, FILTER, health.active(FILTER), state, values)]
    if not (snapshot and snapshot.located):
        statuses[0]['level'] = _WARN
    if (bridging := pipeline.bridging) is Bridging.SUSPENDED:
        statuses[0].update(level=_ERROR, message=bridging.value)
    for name, record in health.inputs.items():
        report = {'topic': pipeline.topics[name], **record.report(health.now)}
        report.update({f'rejected: {why}': count for why, count in report.pop('reasons').items()})
        waiting = f'waiting for {pipeline.topics[name]}'
        calm = 'ok' if record.arrivals else waiting
        if pipeline.is_switched_off(name):
            calm = 'switched off'
        if name == DRIVE and record.arrivals and bridging is not Bridging.NONE:
            calm = f'silent; {bridging.value}'
        statuses.append(_status(node_name, name, health.active(name), calm, report))
        if health.has_error(name):
            statuses[-1]['level'] = _ERROR
        age = health.now if report['age'] is None else report['age']
        is_out = bridging is Bridging.NONE and age > pipeline.settings.drive.timeout
        if name == DRIVE and (bridging is Bridging.SUSPENDED or (is_out and health.active(name))):
            statuses[-1]['level'] = _ERROR
    return {'header': header(now, ''), 'status': statuses}


def _status(
    node_name: str, name: str, warnings: list[str], calm: str, values: Mapping[str, Any]
) -> Fields:
    return {
        'level': _WARN if warnings else _OK,
        'name': f'{node_name}: {name}',
        'message': ' | '.join(warnings) or calm,
        'hardware_id': node_name,
        'values': [{'key': key, 'value': _text(value)} for key, value in values.items()],
    }


def _text(value: Any) -> str:
    return 'n/a' if value is None else f'{value:.6g}' if isinstance(value, float) else str(value)
