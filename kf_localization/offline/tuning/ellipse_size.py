"""Sizes the sensors' wanders by the truth, which alone can show how large they are."""

import math

import numpy as np
from scipy.stats import chi2

from kf_localization.offline.scoring.track import Errors
from kf_localization.offline.tuning.findings import Findings
from kf_localization.offline.tuning.trial import Material, Trial
from kf_localization.sensors import sensors_of

_TOO_SELDOM = 0.9
"""With a smaller share of the truth inside the 95 % ellipse, that is widened."""
_MARGIN = 1.25
"""A further factor on a widening, since the next drive may be worse."""
_ALIKE_FOR = 120.0
"""A wander is taken to be a new one only after this long, s."""
_LEAST_FACTOR = 0.5
"""One tuning narrows the ellipse by no more, since too narrow is worse than too wide."""
_NOTABLE_FACTOR = 0.7
"""A narrowing is worth its risk only below this factor."""
_MOST_FACTOR = 5.0
"""One tuning widens the ellipse by no more, which bounds what a wrong truth can do."""
_LUCK = 0.01
"""The chance that is accepted of narrowing too far, because a drive's errors were small."""
_AXES = 2
"""The degrees of freedom of a position's error."""


def fit_ellipse_size(material: Material, findings: Findings, trial: Trial) -> None:
    """Widen an ellipse that misses the truth; narrow one that a long drive shows to be wide."""
    errors = trial.whole.errors
    factor = _factor(errors) if errors else None
    if not factor:
        return
    axis_rmse = math.sqrt(np.mean([each.rmse**2 for each in errors]) / _AXES)
    settings = material.config.settings(findings.changes)
    changes = {}
    for name, sensor in sensors_of(settings).items():
        for key, value in sensor.resized(factor, axis_rmse).items():
            changes[f'{name}.{key}'] = value
    if factor > 1 and not settings.has_map_frame:
        for name in ('drive.wheel_noise', 'drive.side_noise', 'drive.turn_noise'):
            changes[name] = factor * findings.value(name)
    findings.change(changes, 'the truth')


def _factor(errors: list[Errors]) -> float | None:
    """Return the factor on the ellipse's size that the errors call for, if any.

    Exactly 95 % of the errors would lie inside an ellipse that is larger by

        needed = sqrt(95th percentile of the NEES / chi^2(0.95, 2))

    A short drive may have been a lucky one. So a narrowing takes the upper confidence bound of a
    sigma that rests on n independent errors, needed sqrt(n / chi^2(0.01, n)).
    """
    nees = np.concatenate([each.nees(_AXES) for each in errors])
    limit = chi2.ppf(0.95, _AXES)
    needed = math.sqrt(np.percentile(nees, 95) / limit)
    if np.mean(nees <= limit) < _TOO_SELDOM:
        return min(_MARGIN * needed, _MOST_FACTOR)
    independent = _AXES * sum(each.times[-1] - each.times[0] for each in errors) / _ALIKE_FOR
    if independent < _AXES:
        return None
    at_most = needed * math.sqrt(independent / chi2.ppf(_LUCK, independent))
    return max(at_most, _LEAST_FACTOR) if at_most < _NOTABLE_FACTOR else None
