"""Fits the drive's geometry to true poses, by the filter's motion model on the wheels alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from kf_localization.drives import drive_of
from kf_localization.estimator.calibration import Constant
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, between, twist_of
from kf_localization.motion.model import (
    CRAB_ANGLE,
    PIVOT_X,
    PIVOT_Y,
    SIDE_SCALE,
    SLOPE_VEER,
    TRACK,
    VEER,
    WHEEL_SCALE,
    translation,
    wheel_turn,
)
from kf_localization.offline.replay.feed import Feed, with_progress
from kf_localization.offline.replay.run import Run
from kf_localization.offline.tuning import geometry
from kf_localization.offline.tuning.findings import Findings, is_clear
from kf_localization.offline.tuning.trial import FITTED_SHARE, OUTPUT_RATE, Material, Trial
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline

_STRETCHES = 4.0, 16.0, 64.0
"""Dead reckoning starts afresh at the true pose this often, s. Short ones converge from afar."""
_PRIORS = {
    'wheel_scale': 0.2,
    'track_scale': 0.5,
    'side_scale': 0.2,
    'imbalance': 0.02,
    'steering_offset': 0.1,
    'crab_angle': 0.05,
}
_PIVOT_PRIORS = 0.2, 0.05
"""Where the robot turns about is fitted too, m, so that nothing else has to explain it."""
_FACTORS = 'wheel_scale', 'track_scale', 'side_scale'
_YAW_LEVER = 0.5
"""Weighs a yaw error against a position error, m."""
_LEAST_ERROR, _LONGEST_GAP = 0.002, 1.0
"""Of any truth, m; and between true poses that are interpolated, s."""
_LEAST_TURNING, _LEAST_SIDEWAYS = 1.5, 0.1
"""With less, in rad and as a share of the travel, a fit would explain only the wheels' noise."""
_STEERING_PROBE = 0.01
_ROUNDS = 2


class _Drive(NamedTuple):
    """The fitted part of one bag."""

    times: Array
    twists: Array
    """From each time to the next."""
    by_steering: Array
    """How the twists change with the steering offset."""
    truth: Array
    """Rows of x, y and the unwrapped yaw, which are NaN where the truth has a gap."""


def fit_to_truth(material: Material, findings: Findings, _: Trial) -> None:
    """Add the geometry that the truth reveals. A second round removes what is not linear."""
    parameters = geometry.parameters_of(findings.settings)
    for _round in range(_ROUNDS if findings.settings.has_wheels else 0):
        drives = list(_drives(material, findings))
        names = _exercised(drives, list(parameters))
        now, fitted = geometry.present(findings), _Fit(drives, findings, names).solve()
        known = [n for n, c in fitted.items() if c.sigma < c.resolution or is_clear(c, now[n])]
        if not known:
            return
        if known != names:  # The others must not go on explaining a part of the data.
            fitted = _Fit(drives, findings, known).solve()
        geometry.accept(findings, {name: each.value for name, each in fitted.items()}, 'the truth')


def _drives(material: Material, findings: Findings) -> Iterator[_Drive]:
    values = {**material.config.values, **findings.changes}
    chosen = {n: v for n, v in values.items() if n.startswith('drive.') or n == 'base_link_frame'}
    chosen.update({'max_output_rate': OUTPUT_RATE, 'calibration.enabled': False})
    probed = {'drive.steering_offset': findings.value('drive.steering_offset') + _STEERING_PROBE}
    is_steered = 'steering_offset' in geometry.parameters_of(findings.settings)
    for bag in material.bags:
        runs = []
        for changes in ({}, probed)[: 1 + is_steered]:
            pipeline = Pipeline(build_settings({**chosen, **changes}))
            feed = Feed(bag, pipeline, material.config.namespace, material.truth)
            runs.append(Run(pipeline).play(with_progress(feed, 'Dead reckoning')))
        local, truth = runs[0].local, runs[0].truth
        if len(local) < 10 or len(truth) < 2:
            continue
        origin = local.stamps[0]
        times = local.times(origin)[: math.ceil(FITTED_SHARE * len(local))]
        twists = [_twists(each.local.at(times, origin)) for each in (runs[0], runs[-1])]
        known, poses = truth.times(origin), truth.at(times, origin)[:, :3]
        gaps = np.diff(known, prepend=-math.inf, append=math.inf)[np.searchsorted(known, times)]
        poses[gaps > max(_LONGEST_GAP, 1.5 * np.median(np.diff(known)))] = math.nan
        yield _Drive(times, twists[0], (twists[1] - twists[0]) / _STEERING_PROBE, poses)


def _twists(rows: Array) -> Array:
    poses = rows[:, :3].tolist()
    return np.array([twist_of(between(a, b)) for a, b in pairwise(poses)])


def _exercised(drives: Sequence[_Drive], names: list[str]) -> list[str]:
    """Leave out the quantities of motions that were not made."""
    moves = [np.zeros((1, 3))]
    for drive in drives:
        moves.append(_twists(drive.truth[:: 2 * OUTPUT_RATE]).reshape(-1, 3))
    forward, left, turn = np.nansum(np.abs(np.vstack(moves)), axis=0)
    strafed = sum(np.abs(each.twists[:, 1]).sum() for each in drives)
    is_made = {
        'track_scale': turn > _LEAST_TURNING,
        'side_scale': min(left, strafed) > _LEAST_SIDEWAYS * (forward + left),
    }
    return [name for name in names if forward + left > 0 and is_made.get(name, True)]


class _Fit:
    """Works on corrections to the present geometry, in units of their priors."""

    def __init__(self, drives: Sequence[_Drive], findings: Findings, names: list[str]) -> None:
        self._drives, self._names, self._present = drives, names, geometry.present(findings)
        self._lever = drive_of(findings.settings).kinematics().lever
        self._priors = np.array([*(_PRIORS[name] for name in names), *_PIVOT_PRIORS])
        self._scales = findings.value('drive.turn_scale') / findings.value('drive.distance_scale')

    def solve(self) -> dict[str, Constant]:
        """Fit on the shortest stretches, and then on longer ones too."""
        point, sigmas = np.zeros(len(self._priors)), self._priors
        if not self._names or not len(self._errors(point, _STRETCHES[0])):
            return {}
        for count in (1, 1, *range(2, len(_STRETCHES) + 1)):
            weights = {each: self._weight(point, each) for each in _STRETCHES[:count]}
            fit = least_squares(self._residuals, point, args=(weights,), bounds=(-4, 4), xtol=1e-4)
            point = fit.x
            sigmas = self._priors * np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
        found, constants = self._corrections(point), {}
        for name, sigma in zip(self._names, sigmas[:-2].tolist(), strict=True):
            now = self._present[name]
            value = now * found[name] if name in _FACTORS else now + found[name]
            constants[name] = Constant(value, sigma, geometry.RESOLUTIONS[name])
        return constants

    def _corrections(self, point: Array) -> dict[str, float]:
        changes = dict(zip(self._names, (self._priors * point)[:-2].tolist(), strict=True))
        found = {name: changes.get(name, 0.0) for name in _PRIORS}
        return {**found, **{name: math.exp(found[name]) for name in _FACTORS}}

    def _weight(self, point: Array, stretch: float) -> tuple[float, float]:
        """Return the errors' usual size, and over how many samples one observation is spread."""
        errors = self._errors(point, stretch)
        usual = float(np.percentile(np.abs(errors), 80)) if len(errors) else 0.0
        return max(usual, _LEAST_ERROR), min(stretch * OUTPUT_RATE, len(errors) / 3 + 1)

    def _residuals(self, point: Array, weights: Mapping[float, tuple[float, float]]) -> Array:
        parts = [point]
        for stretch, (usual, samples) in weights.items():
            scaled = self._errors(point, stretch) / usual
            # Cauchy's loss, since a skid or a collision says nothing of the geometry.
            parts.append(np.sign(scaled) * np.sqrt(9 * np.log1p(scaled**2 / 9) / samples))
        return np.concatenate(parts)

    def _errors(self, point: Array, stretch: float) -> Array:
        found = self._corrections(point)
        x: Any = dict.fromkeys(range(SLOPE_VEER), 0.0)
        x[WHEEL_SCALE], x[SIDE_SCALE] = found['wheel_scale'], found['side_scale']
        x[TRACK] = found['track_scale'] / found['wheel_scale']
        x[VEER], x[CRAB_ANGLE] = (
            -found['imbalance'] * self._scales / self._lever,
            found['crab_angle'],
        )
        x[PIVOT_X], x[PIVOT_Y] = (self._priors * point)[-2:]
        errors = [np.zeros(0)]
        for drive in self._drives:
            nominal = Twist(*(drive.twists + found['steering_offset'] * drive.by_steering).T)
            turn: Any = wheel_turn(x, nominal)
            forward, left = translation(x, nominal.forward, nominal.left, turn)
            yaw = np.cumsum([0.0, *turn])
            steps = (forward + 1j * left) * np.exp(1j * (yaw[1:] - turn / 2))
            ours = np.concatenate(([0], np.cumsum(steps))), yaw
            theirs = drive.truth[:, 0] + 1j * drive.truth[:, 1], drive.truth[:, 2]
            # The stretches begin at the first true pose.
            since = drive.times - drive.times[np.argmax(np.isfinite(theirs[1]))]
            start = np.searchsorted(since, np.maximum(since // stretch, 0) * stretch - 1e-9)
            (a, by_wheels), (b, by_truth) = (
                ((point - point[start]) * np.exp(-1j * angle[start]), angle - angle[start])
                for point, angle in (ours, theirs)
            )
            errors += [(a - b).real, (a - b).imag, _YAW_LEVER * (by_wheels - by_truth)]
        together = np.concatenate(errors)
        return together[np.isfinite(together)]
