"""Fits the drive's geometry: from the filter's own calibration, or against true poses."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from kf_localization.configuration.build import build_settings
from kf_localization.configuration.files import ParameterFile
from kf_localization.drives import drive_of
from kf_localization.filters.core import Array
from kf_localization.offline.feed import TRUTH
from kf_localization.offline.run import Run
from kf_localization.offline.tuning.findings import Findings
from kf_localization.offline.tuning.scoring import Drive, Values, Workers
from kf_localization.parameters.schema import Settings
from kf_localization.pipeline import Pipeline

_SHORT_SEGMENT, _LONG_SEGMENT = 4.0, 120.0
_YAW_LEVER = 0.5
"""Weighs a yaw error against a position error, m."""


class _Quantity(NamedTuple):
    """Something that `Pipeline.calibration` names."""

    prior: float
    """How far off it may be."""
    resolution: float
    """A drive reveals it if it leaves less uncertainty than this."""


_QUANTITIES = {
    'wheel_scale': _Quantity(0.2, 0.015),
    'track_scale': _Quantity(0.5, 0.04),
    'side_scale': _Quantity(0.2, 0.03),
    'imbalance': _Quantity(0.01, 0.004),
    'crab_angle': _Quantity(0.05, 0.015),
}


def parameters_of(settings: Settings) -> dict[str, list[str]]:
    """Return the parameters that carry each quantity of this drive."""
    drive = drive_of(settings)
    names = {'wheel_scale': ['drive.distance_scale'], 'track_scale': ['drive.turn_scale']}
    if drive.lever_lengths:
        lengths = [f'drive.{name}' for name in drive.lever_lengths]
        names = {'wheel_scale': ['drive.wheel_radius'], 'track_scale': lengths}
    others = ['imbalance', 'crab_angle'] + ['side_scale'] * drive.strafes
    return {**names, **{name: [f'drive.{name}'] for name in others}}


def _present(findings: Findings) -> dict[str, float]:
    """Return the quantities as `Pipeline.calibration` gives them before any learning."""
    scale = findings.value('drive.distance_scale')
    plain = {
        name: findings.value(f'drive.{name}') for name in ('side_scale', 'imbalance', 'crab_angle')
    }
    return {
        'wheel_scale': scale,
        'track_scale': scale / findings.value('drive.turn_scale'),
        **plain,
    }


def _as_changes(findings: Findings, found: Mapping[str, float]) -> dict[str, float]:
    """Turn quantities into parameters. One that is not given stays as it is."""
    present, names = _present(findings), parameters_of(findings.settings)
    factor = {name: found.get(name, present[name]) / present[name] for name in list(present)[:2]}
    changes = {}
    for quantity, value in found.items():
        for name in names[quantity]:
            if name == 'drive.turn_scale':
                value = findings.value(name) * factor['wheel_scale'] / factor[quantity]
            elif quantity in factor:
                value = findings.value(name) * factor[quantity]
            changes[name] = findings.clipped(name, value)
    return changes


def _accept(findings: Findings, found: Mapping[str, float]) -> None:
    changes = _as_changes(findings, found)
    findings.changes.update(changes)
    findings.revealed.update(changes)


def fit_by_calibration(workers: Workers, findings: Findings) -> None:
    """Take what the filter learned: its final state is the most likely geometry."""
    (score,) = workers.scores([findings.changes])
    found, present = {}, _present(findings)
    for name in parameters_of(findings.settings):
        entries = [run[name] for run in score.calibration if run.get(name, {}).get('sigma')]
        weights = np.array([entry['sigma'] ** -2 for entry in entries])
        # The best single run decides, since all runs share one prior.
        resolution = _QUANTITIES[name].resolution
        if name == 'track_scale' and 'wheel_scale' not in found and entries:
            # Wheels against a gyro show the track only for a given radius.
            resolution = np.hypot(resolution, score.calibration[0]['wheel_scale']['sigma'])
        if entries and weights.max() > resolution**-2:
            value = float(np.average([entry['value'] for entry in entries], weights=weights))
            findings.revealed.update(parameters_of(findings.settings)[name])
            if (value - present[name]) ** 2 * weights.max() > 1:
                found[name] = value
    _accept(findings, found)


def _segment_errors(
    config: ParameterFile, drives: Sequence[Drive], values: Values, length: float
) -> Array:
    """Dead-reckon on wheels alone, starting afresh at the true pose every `length` seconds."""
    chosen = {n: v for n, v in {**config.values, **values}.items() if n.startswith('drive.')}
    errors = [np.zeros(0)]
    for drive in drives:
        pipeline = Pipeline(build_settings({**chosen, 'max_output_rate': 10}))
        run = Run(pipeline).play(m for m in drive.fitted if m[0] in ('drive', TRUTH))
        if not (run.local and run.truth):
            continue
        origin = max(run.local.stamps[0], run.truth.stamps[0])
        end = (min(run.local.stamps[-1], run.truth.stamps[-1]) - origin) * 1e-9
        times = np.arange(0, end, 0.2, dtype=np.float64)
        start = np.searchsorted(times, times // length * length - 1e-9)
        moves, turns = [], []
        for track in (run.local, run.truth):
            x, y, yaw = track.at(times, origin)[:, :3].T
            moves.append((x + 1j * y - (x + 1j * y)[start]) * np.exp(-1j * yaw[start]))
            turns.append(yaw - yaw[start])
        missed = moves[0] - moves[1]
        errors += [missed.real, missed.imag, _YAW_LEVER * (turns[0] - turns[1])]
    return np.concatenate(errors)


def fit_to_truth(workers: Workers, findings: Findings) -> None:
    """Fit on short stretches, which converges from afar; on wheels alone, then on long ones."""
    names = list(parameters_of(findings.settings))
    for length in [_SHORT_SEGMENT] + [_LONG_SEGMENT] * (not findings.settings.sensor):
        revealed, found = _fit_segments(workers, findings, names, length)
        if revealed and revealed != names:  # The rest must not go on explaining part of the data.
            _, found = _fit_segments(workers, findings, revealed, length)
        _accept(findings, {name: found[name] for name in revealed})


def _fit_segments(
    workers: Workers, findings: Findings, names: list[str], length: float
) -> tuple[list[str], dict[str, float]]:
    start = np.array([_present(findings)[name] for name in names])
    priors = np.array([_QUANTITIES[name].prior for name in names])
    step = 1e-3

    def errors(points: Sequence[Array]) -> list[Array]:
        quantities = [dict(zip(names, start + priors * point, strict=True)) for point in points]
        candidates = [{**findings.changes, **_as_changes(findings, each)} for each in quantities]
        return workers.map(_segment_errors, [(values, length) for values in candidates])

    (first,) = errors([np.zeros(len(names))])
    if not len(first):
        return [], {}
    # Errors within a stretch rise and fall together: each counts about as one observation.
    samples = min(length / 0.2, len(first) / 3)
    weight = 1 / (0.02 * np.sqrt(length / _SHORT_SEGMENT * samples))

    def residuals(point: Array) -> Array:
        return np.concatenate((weight * errors([point])[0], point))

    def jacobian(point: Array) -> Array:
        here, *moved = errors([point, *(point + step * np.eye(len(names)))])
        return np.vstack((weight * (np.array(moved) - here).T / step, np.eye(len(names))))

    fit = least_squares(
        residuals,
        np.zeros(len(names)),
        jacobian,
        bounds=(-1.8, 4),
        xtol=1e-3,
        ftol=1e-3,
        max_nfev=12,
    )
    sigmas = priors * np.sqrt(np.linalg.pinv(fit.jac.T @ fit.jac).diagonal())
    known = [n for n, s in zip(names, sigmas, strict=True) if s < _QUANTITIES[n].resolution]
    return known, dict(zip(names, (start + priors * fit.x).tolist(), strict=True))
