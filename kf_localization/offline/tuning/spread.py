"""Sizes the slow errors by the truth, which alone can show how large they are."""

import math

import numpy as np
from scipy.stats import chi2

from kf_localization.offline.scoring.track import Errors
from kf_localization.offline.tuning.findings import Findings
from kf_localization.offline.tuning.trial import Material, Trial
from kf_localization.sensors import sensors_of

_TOO_SELDOM, _MARGIN = 0.9, 1.25
"""A share of the truth inside the ellipse, and what is added for the next drive being worse."""
_ALIKE_FOR = 120.0
"""A slow error is taken to be a new one only after this long, s."""
_LEAST_FACTOR, _NOTABLE_FACTOR, _MOST_FACTOR = 0.5, 0.7, 5.0


def fit_spread(material: Material, findings: Findings, trial: Trial) -> None:
    """Widen an ellipse that misses the truth; narrow one that a long drive shows to be wide."""
    if not (errors := trial.whole.errors) or not (factor := _factor(errors)):
        return
    error = math.sqrt(np.mean([each.rmse**2 for each in errors]) / 2)
    settings, changes = material.config.settings(findings.changes), {}
    for name, sensor in sensors_of(settings).items():
        changes.update(
            {f'{name}.{k}': value for k, value in sensor.resized(factor, error).items()}
        )
    if factor > 1 and not settings.has_map_frame:
        for name in ('drive.wheel_noise', 'drive.side_noise', 'drive.turn_noise'):
            changes[name] = factor * findings.value(name)
    findings.change(changes, 'the truth')


def _factor(errors: list[Errors]) -> float | None:
    """Return the factor on the ellipse's size that the errors call for, if any."""
    nees = np.concatenate([each.nees(2) for each in errors])
    needed = math.sqrt(np.percentile(nees, 95) / chi2.ppf(0.95, 2))
    if np.mean(nees <= chi2.ppf(0.95, 2)) < _TOO_SELDOM:
        return min(_MARGIN * needed, _MOST_FACTOR)
    # A short drive may have been a lucky one, so the upper end of what it allows is taken.
    freedom = 2 * sum(each.times[-1] - each.times[0] for each in errors) / _ALIKE_FOR
    if freedom < 2:
        return None
    at_most = needed * math.sqrt(freedom / chi2.ppf(0.01, freedom))
    return max(at_most, _LEAST_FACTOR) if at_most < _NOTABLE_FACTOR else None
