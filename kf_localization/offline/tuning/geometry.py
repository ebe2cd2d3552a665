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
_SCALES = ('wheel_scale', 'track_scale')
"""The quantities that scale their parameters. Each of the others is a parameter itself."""


def parameters_of(settings: Settings) -> dict[str, list[str]]:
    """Return the parameters that carry each quantity of this drive."""
    drive = drive_of(settings)
    names = {'wheel_scale': ['drive.distance_scale'], 'track_scale': ['drive.turn_scale']}
    if drive.lengths:
        lengths = [f'drive.{name}' for name in drive.lengths]
        names = {'wheel_scale': ['drive.wheel_radius'], 'track_scale': lengths}
    others = ['steering_offset' if drive.veer_by_steering else 'imbalance', 'crab_angle']
    if drive.strafes:
        others.append('side_scale')
    return {**names, **{name: [f'drive.{name}'] for name in others}}


def present(findings: Findings) -> dict[str, float]:
    """Return the quantities as `Pipeline.calibration` gives them before any learning."""
    scale = findings.value('drive.distance_scale')
    return {
        'wheel_scale': scale,
        'track_scale': scale / findings.value('drive.turn_scale'),
        **{name: findings.value(f'drive.{name}') for name in RESOLUTIONS if name not in _SCALES},
    }


def accept(findings: Findings, found: Mapping[str, float], source: str) -> None:
    """Turn quantities into parameters. One that is not given stays as it is.

    The parameters and the quantities are related by

        wheel_scale = distance_scale (radius / present radius)
        track_scale = distance_scale / turn_scale (track / present track)
    """
    now = present(findings)
    names = parameters_of(findings.settings)
    wheel_factor, track_factor = (found.get(name, now[name]) / now[name] for name in _SCALES)
    changes = {names[name][0]: value for name, value in found.items() if name not in _SCALES}
    if 'wheel_scale' in found:
        (name,) = names['wheel_scale']
        changes[name] = findings.value(name) * wheel_factor
    if 'track_scale' in found:
        widest = TYRE_WIDENING if drive_of(findings.settings).skids else _MISMEASURED
        # The filter sizes a skid's noise by the learned track over the real one, so that stays.
        skids = found['track_scale'] > widest
        has_no_lengths = names['track_scale'] == ['drive.turn_scale']
        if skids or has_no_lengths:
            by_radius = wheel_factor if 'drive.wheel_radius' in changes else 1.0
            turn_scale = findings.value('drive.turn_scale')
            changes['drive.turn_scale'] = turn_scale * wheel_factor / by_radius / track_factor
        else:
            for name in names['track_scale']:
                changes[name] = findings.value(name) * track_factor
    findings.change(changes, source)
