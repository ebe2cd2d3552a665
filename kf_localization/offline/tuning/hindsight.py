"""Gives the filter, from its first second, what it took a whole drive to learn."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from kf_localization.estimator.calibration import Constant, Noise, Report, Suggestions, own_part
from kf_localization.offline.tuning import geometry
from kf_localization.offline.tuning.findings import Findings, is_clear
from kf_localization.offline.tuning.trial import Material, Trial, run_trial
from kf_localization.parameters.schema import Settings
from kf_localization.sensors import sensors_of

_SOURCE = 'hindsight'
_NOTABLE = 1.3
"""The filter's own learning makes up for a noise that is off by a smaller factor."""
_MOST_PROBES = 3
"""Further runs for a noise whose learning hit a bound. Each costs a replay of every bag."""
_LEAST_RATIO_SIGMA = 0.005
"""The least sigma of the track over the wheels' scale, whose variance is a rough difference."""


def fit_constants(material: Material, findings: Findings, trial: Trial) -> None:
    """Add what the filter has learned beyond doubt, given its trial of the findings so far."""
    suggested = _suggested(material.config.settings(findings.changes), trial).items()
    constants = {name: each for name, each in suggested if isinstance(each, Constant)}
    clear = {
        name: each for name, each in constants.items() if is_clear(each, findings.value(name))
    }
    for name, each in constants.items():
        findings.note(name, each.sigma < each.resolution)
    # A clock that differs from the wheels' may be the right one, and the covariance allows for
    # that until the offset is written. So it takes truth, or a third clock that sides with them.
    offsets = [name for name in constants if name.endswith('.time_offset')]
    is_outvoted = any(findings.revealed[name] and name not in clear for name in offsets)
    for name, each in clear.items():
        is_undone = abs(each.value) < abs(findings.value(name)) / 2
        if name not in offsets or is_outvoted or is_undone or trial.whole.errors:
            findings.change({name: each.value}, _SOURCE)
        else:
            del findings.revealed[name]
            findings.advice.append(
                f'{name} of {each.value:.2f} would match the wheels, but nothing shows which'
                ' clock is right. Set it if you know; the node allows for it meanwhile.'
            )
    if findings.settings.has_wheels:
        _fit_geometry(findings, trial.calibration)


def fit_noises(material: Material, findings: Findings, trial: Trial) -> None:
    """Add the noises that are safe to change. Where the learning hit a bound, go on from there."""
    tried = Findings(findings.settings)
    for probe in range(_MOST_PROBES + 1):
        suggested = _suggested(material.config.settings(tried.changes), trial).items()
        noises = {name: each for name, each in suggested if isinstance(each, Noise)}
        unsettled = {name: each.value for name, each in noises.items() if not each.is_settled}
        if not unsettled or probe == _MOST_PROBES:
            break
        tried.change(unsettled, _SOURCE)
        trial = run_trial(material, tried.changes, 'Probing')
    for name, noise in noises.items():
        given = findings.given(name)
        if not given:
            continue
        may_sink = noise.is_white and noise.is_settled
        findings.note(name, may_sink)
        if noise.value > _NOTABLE * given or (may_sink and noise.value < given / _NOTABLE):
            findings.change({name: noise.value}, _SOURCE)


def _suggested(settings: Settings, trial: Trial) -> Suggestions:
    """Return what the sensors suggest over all bags: the largest noise, or a pooled constant."""
    each_bag: dict[str, list[Constant | Noise]] = defaultdict(list)
    for report in trial.calibration:
        for name, sensor in sensors_of(settings).items():
            if name in trial.whole.tallies and (learned := own_part(report, name)):
                for key, suggestion in sensor.hindsight(learned).items():
                    each_bag[f'{name}.{key}'].append(suggestion)
    found: Suggestions = {}
    for name, listed in each_bag.items():
        if noises := [each for each in listed if isinstance(each, Noise)]:
            found[name] = max(noises)._replace(is_white=all(each.is_white for each in noises))
        elif constant := _pooled([each for each in listed if isinstance(each, Constant)]):
            found[name] = constant
    return found


def _pooled(constants: Sequence[Constant]) -> Constant | None:
    """Average the bags' values, with weights of 1 / sigma^2.

    They share one prior, so averaging does not shrink the sigma. It is that of the best single
    bag, or the values' weighted scatter if that is larger.
    """
    learned = [each for each in constants if each.sigma]
    if not learned:
        return None
    values, sigmas, resolutions = np.array(learned).T
    mean = np.average(values, weights=sigmas**-2)
    scatter = math.sqrt(np.average((values - mean) ** 2, weights=sigmas**-2))
    sigma = max(float(sigmas.min()), scatter)
    return Constant(value=float(mean), sigma=sigma, resolution=float(resolutions[0]))


def _fit_geometry(findings: Findings, reports: Sequence[Report]) -> None:
    """Add the drive's geometry. The track is judged over the wheels' scale, as in `_quantity`."""
    found = {}
    revealed = set()
    present = geometry.present(findings)
    present['track_scale'] /= present['wheel_scale']
    for name, parameters in geometry.parameters_of(findings.settings).items():
        constant = _pooled([_quantity(each, name) for each in reports if name in each])
        if constant and constant.sigma < constant.resolution:
            revealed.add(name)
        if constant and is_clear(constant, present[name]):
            found[name] = constant.value
        for parameter in parameters:
            findings.note(parameter, name in revealed)
    # Where the turns were seen to be right, a new radius needs a new track to keep them so.
    if 'track_scale' in found or ('wheel_scale' in found and 'track_scale' in revealed):
        ratio = found.get('track_scale', present['track_scale'])
        found['track_scale'] = ratio * found.get('wheel_scale', present['wheel_scale'])
    geometry.accept(findings, found, _SOURCE)


def _quantity(report: Mapping[str, Mapping[str, float]], name: str) -> Constant:
    """Return a quantity; the track over the wheels' scale, which a gyro shows by itself.

    The report has track = ratio scale. Taking the two factors to be independent, the part of
    its variance that is the ratio's own is var(track) - (ratio sigma(scale))^2.
    """
    value, sigma = report[name]['value'], report[name]['sigma']
    if name == 'track_scale':
        scale = report['wheel_scale']
        own_variance = sigma**2 - (value * scale['sigma'] / scale['value']) ** 2
        value /= scale['value']
        if sigma:  # Zero says that it was not learned.
            sigma = math.sqrt(max(own_variance, _LEAST_RATIO_SIGMA**2))
    return Constant(value, sigma, geometry.RESOLUTIONS[name])
