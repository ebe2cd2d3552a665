"""The drive's geometry as `Pipeline.calibration` names it, and the parameters that carry it."""

from collections.abc import Mapping

from kf_localization.drives import drive_of
from kf_localization.motion.noise import TYRE_WIDENING
from kf_localization.offline.tuning.findings import Findings
from kf_localization.parameters.schema import Settings

RESOLUTIONS = {
    'wheel_scale': 0.015,
    'track_scale': 0.04,
    'side_scale': 0.03,
    'imbalance': 0.004,
    'steering_offset': 0.008,
    'crab_angle': 0.015,
}
"""A drive reveals a quantity if it leaves less uncertainty than this."""
_MISMEASURED = 1.4
"""A track that acts wider by more than this is put down to skidding, and not to the tape."""


def parameters_of(settings: Settings) -> dict[str, list[str]]:
    """Return the parameters that carry each quantity of this drive."""
    drive = drive_of(settings)
    names = {'wheel_scale': ['drive.distance_scale'], 'track_scale': ['drive.turn_scale']}
    if drive.lengths:
        lengths = [f'drive.{name}' for name in drive.lengths]
        names = {'wheel_scale': ['drive.wheel_radius'], 'track_scale': lengths}
    others = ['steering_offset' if drive.veer_by_steering else 'imbalance', 'crab_angle']
    return {**names, **{n: [f'drive.{n}'] for n in others + ['side_scale'] * drive.strafes}}


def present(findings: Findings) -> dict[str, float]:
    """Return the quantities as `Pipeline.calibration` gives them before any learning."""
    scale = findings.value('drive.distance_scale')
    return {
        'wheel_scale': scale,
        'track_scale': scale / findings.value('drive.turn_scale'),
        **{name: findings.value(f'drive.{name}') for name in list(RESOLUTIONS)[2:]},
    }


def accept(findings: Findings, found: Mapping[str, float], source: str) -> None:
    """Turn quantities into parameters. One that is not given stays as it is."""
    now, names = present(findings), parameters_of(findings.settings)
    scale, track = (found.get(name, now[name]) / now[name] for name in list(now)[:2])
    changes = {names[name][0]: value for name, value in found.items() if name not in list(now)[:2]}
    if 'wheel_scale' in found:
        (name,) = names['wheel_scale']
        changes[name] = findings.value(name) * scale
    widest = TYRE_WIDENING if drive_of(findings.settings).skids else _MISMEASURED
    # The filter sizes a skid's noise by the learned track over the real one, so that must stay.
    skids = 'track_scale' in found and found['track_scale'] > widest
    if 'track_scale' in found and (skids or names['track_scale'] == ['drive.turn_scale']):
        by_radius = scale if 'drive.wheel_radius' in changes else 1.0
        changes['drive.turn_scale'] = (
            findings.value('drive.turn_scale') * scale / by_radius / track
        )
    elif 'track_scale' in found:
        changes.update({name: findings.value(name) * track for name in names['track_scale']})
    findings.change(changes, source)
