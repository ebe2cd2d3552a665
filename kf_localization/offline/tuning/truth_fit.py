"""Fits the drive's geometry to true poses, by the filter's motion model on the wheels alone.

The drive is cut into *stretches*, and each is dead-reckoned from its first true pose. Robust
nonlinear least squares then finds the geometry under which the stretches best follow the truth.
A complex number stands for a vector in the plane: x + i y.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from kf_localization.drives import drive_of
from kf_localization.estimator.calibration import Constant
from kf_localization.estimator.layout import FIRST_FREE
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, between, twist_of
from kf_localization.motion.model import (
    CRAB_ANGLE,
    PIVOT_X,
    PIVOT_Y,
    SIDE_SCALE,
    TRACK,
    VEER,
    WHEEL_SCALE,
    drive_states,
    translation,
    wheel_turn,
)
from kf_localization.offline.replay.feed import Feed, with_progress
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring.track import POSE_COLUMNS, Track
from kf_localization.offline.tuning import geometry
from kf_localization.offline.tuning.findings import Findings, is_clear
from kf_localization.offline.tuning.trial import FITTED_SHARE, OUTPUT_RATE, Material, Trial
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline

ComplexArray = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.intp]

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
"""The sigma of each correction before the fit. They are wide, so that the truth decides."""
_PIVOT_PRIORS = 0.2, 0.05
"""The same for the turning point's x and y, m. It is fitted so that nothing else explains it."""
_FACTORS = 'wheel_scale', 'track_scale', 'side_scale'
"""The quantities that are corrected by a factor, whose logarithm is fitted. Others add."""
_YAW_LEVER = 0.5
"""Weighs a yaw error against a position error, m."""
_LEAST_ERROR = 0.002
"""No truth is taken to be better than this, m."""
_LONGEST_GAP = 1.0
"""True poses that are further apart are not interpolated, unless that is their usual gap, s."""
_GAP_FACTOR = 1.5
"""A gap of more than this many usual ones has lost a pose."""
_LEAST_TURNING = 1.5
"""With less turning in all, a fit of the track would explain only the wheels' noise, rad."""
_LEAST_SIDEWAYS = 0.1
"""The same for the sideways scale, as a share of the travel."""
_MOVE_ROWS = 2 * OUTPUT_RATE
"""Those motions are summed in steps of 2 s, so that the truth's jitter does not count."""
_FEWEST_ROWS = 10
"""A bag with fewer estimates, a second of them, is left out."""
_STEERING_PROBE = 0.01
"""The step of the finite difference by the steering offset, rad."""
_ROUNDS = 2
"""The second round starts from the first result, and removes what was not linear."""
_BOUND = 4.0
"""A correction stays within so many sigmas of its prior."""
_TOLERANCE = 1e-4
"""A fit ends when its step is this small a share of the corrections."""
_USUAL_PERCENTILE = 80
"""The percentile of the errors' sizes that counts as usual, which a few skids do not move."""
_CAUCHY_SCALE = 3.0
"""Errors beyond so many usual ones count ever less, since a skid says nothing of geometry."""
_POSE_AXES = 3
"""Each time gives this many errors: ahead, to the left, and in yaw."""
_TIME_SLACK = 1e-9
"""Keeps rounding from moving a stretch's start by a row, s."""


class _Drive(NamedTuple):
    """The fitted part of one bag."""

    times: Array
    twists: Array
    """The wheels' nominal step from each time to the next, (n - 1, 3), m and rad."""
    by_steering: Array
    """The derivative of the twists by the steering offset, (n - 1, 3)."""
    truth: Array
    """Rows of x, y and the unwrapped yaw, which are NaN where the truth has a gap."""


class _Weight(NamedTuple):
    """How much the errors count for one length of stretch."""

    usual_error: float
    """The errors' usual size, m."""
    samples: float
    """The rows of one stretch. Their errors go together, so they count as one observation."""


def fit_to_truth(material: Material, findings: Findings, _: Trial) -> None:
    """Add the geometry that the truth reveals."""
    if not findings.settings.has_wheels:
        return
    parameters = geometry.parameters_of(findings.settings)
    for _round in range(_ROUNDS):
        drives = list(_drives(material, findings))
        names = _exercised(drives, list(parameters))
        now = geometry.present(findings)
        fitted = _Fit(drives, findings, names).solve()
        known = [
            name
            for name, constant in fitted.items()
            if constant.sigma < constant.resolution or is_clear(constant, now[name])
        ]
        if not known:
            return
        if known != names:  # The others must not go on explaining a part of the data.
            fitted = _Fit(drives, findings, known).solve()
        geometry.accept(findings, {name: each.value for name, each in fitted.items()}, 'the truth')


def _drives(material: Material, findings: Findings) -> Iterator[_Drive]:
    """Dead-reckon each bag on its wheels; a steered drive twice, for the derivative."""
    values = {**material.config.values, **findings.changes}
    chosen = {n: v for n, v in values.items() if n.startswith('drive.') or n == 'base_link_frame'}
    chosen.update({'max_output_rate': OUTPUT_RATE, 'calibration.enabled': False})
    variants = [chosen]
    if 'steering_offset' in geometry.parameters_of(findings.settings):
        probed_offset = findings.value('drive.steering_offset') + _STEERING_PROBE
        variants.append({**chosen, 'drive.steering_offset': probed_offset})
    for bag in material.bags:
        runs = []
        for variant in variants:
            pipeline = Pipeline(build_settings(variant))
            feed = Feed(bag, pipeline, material.config.namespace, material.truth)
            runs.append(Run(pipeline).play(with_progress(feed, 'Dead reckoning')))
        odom, truth = runs[0].local, runs[0].truth
        if len(odom) < _FEWEST_ROWS or len(truth) < 2:
            continue
        origin = odom.stamps[0]
        times = odom.times(origin)[: math.ceil(FITTED_SHARE * len(odom))]
        twists = _twists(odom.at(times, origin))
        probed_twists = _twists(runs[-1].local.at(times, origin))
        by_steering = (probed_twists - twists) / _STEERING_PROBE
        yield _Drive(times, twists, by_steering, _true_poses(truth, times, origin))


def _true_poses(truth: Track, times: Array, origin: int) -> Array:
    """Interpolate the truth at seconds since `origin`; NaN in its gaps and beyond its ends."""
    known = truth.times(origin)
    poses = truth.at(times, origin)[:, POSE_COLUMNS]
    gaps = np.diff(known, prepend=-math.inf, append=math.inf)[np.searchsorted(known, times)]
    poses[gaps > max(_LONGEST_GAP, _GAP_FACTOR * np.median(np.diff(known)))] = math.nan
    return poses


def _twists(rows: Array) -> Array:
    """Return the step from each pose to the next, as an arc."""
    poses = rows[:, POSE_COLUMNS].tolist()
    return np.array([twist_of(between(a, b)) for a, b in pairwise(poses)])


def _exercised(drives: Sequence[_Drive], names: list[str]) -> list[str]:
    """Leave out the quantities of motions that were not made."""
    moves = [np.zeros((1, 3))]
    for drive in drives:
        moves.append(_twists(drive.truth[::_MOVE_ROWS]).reshape(-1, 3))
    forward, left, turn = np.nansum(np.abs(np.vstack(moves)), axis=0)
    strafed = sum(np.abs(Twist(*each.twists.T).left).sum() for each in drives)
    is_made = {
        'track_scale': turn > _LEAST_TURNING,
        'side_scale': min(left, strafed) > _LEAST_SIDEWAYS * (forward + left),
    }
    return [name for name in names if forward + left > 0 and is_made.get(name, True)]


class _Fit:
    """The maximum a posteriori fit of corrections to the present geometry.

    A `point` has the corrections of `names` and then the turning point, each in sigmas of its
    prior. With Cauchy's loss of scale c, and each error e in units of the usual one, it minimises

        |point|^2 + sum of c^2 log(1 + e^2 / c^2) / samples

    The covariance of the result is (J' J)^-1, for the Jacobian J of the residuals.
    """

    def __init__(self, drives: Sequence[_Drive], findings: Findings, names: list[str]) -> None:
        self._drives = drives
        self._names = names
        self._present = geometry.present(findings)
        self._priors = np.array([*(_PRIORS[name] for name in names), *_PIVOT_PRIORS])
        self._named = slice(len(names))
        self._pivot = slice(len(names), None)
        drive = drive_of(findings.settings)
        self._lever = drive.kinematics().lever
        self._neutral_state = [0.0] * FIRST_FREE + [each.mean for each in drive_states(drive)]
        """The states that are not fitted keep their priors' means."""
        self._scales = findings.value('drive.turn_scale') / findings.value('drive.distance_scale')
        """Turns a nominal curvature into one of the twists, which are already scaled."""

    def solve(self) -> dict[str, Constant]:
        """Fit on the shortest stretches, and then on longer ones too."""
        point = np.zeros(len(self._priors))
        sigmas = self._priors
        if not self._names or not len(self._errors(point, _STRETCHES[0])):
            return {}
        # The shortest are fitted twice, since their first weights are from the unfitted errors.
        for count in (1, *range(1, len(_STRETCHES) + 1)):
            weights = {each: self._weight(point, each) for each in _STRETCHES[:count]}
            fit = least_squares(
                self._residuals, point, args=(weights,), bounds=(-_BOUND, _BOUND), xtol=_TOLERANCE
            )
            point = fit.x
            sigmas = self._priors * np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
        found = self._corrections(point)
        constants = {}
        for name, sigma in zip(self._names, sigmas[self._named].tolist(), strict=True):
            now = self._present[name]
            value = now * found[name] if name in _FACTORS else now + found[name]
            constants[name] = Constant(value, sigma, geometry.RESOLUTIONS[name])
        return constants

    def _corrections(self, point: Array) -> dict[str, float]:
        """Return every quantity's correction: a factor for `_FACTORS`, and else a term."""
        changes = dict(zip(self._names, (self._priors * point)[self._named].tolist(), strict=True))
        found = {name: changes.get(name, 0.0) for name in _PRIORS}
        return {**found, **{name: math.exp(found[name]) for name in _FACTORS}}

    def _weight(self, point: Array, stretch: float) -> _Weight:
        errors = self._errors(point, stretch)
        usual = float(np.percentile(np.abs(errors), _USUAL_PERCENTILE)) if len(errors) else 0.0
        return _Weight(
            usual_error=max(usual, _LEAST_ERROR),
            samples=min(stretch * OUTPUT_RATE, len(errors) / _POSE_AXES + 1),
        )

    def _residuals(self, point: Array, weights: Mapping[float, _Weight]) -> Array:
        """Return the signed roots of the cost's terms."""
        parts = [point]
        for stretch, weight in weights.items():
            scaled = self._errors(point, stretch) / weight.usual_error
            loss = _CAUCHY_SCALE**2 * np.log1p(scaled**2 / _CAUCHY_SCALE**2)
            parts.append(np.sign(scaled) * np.sqrt(loss / weight.samples))
        return np.concatenate(parts)

    def _errors(self, point: Array, stretch: float) -> Array:
        """Return dead reckoning less the truth, m, each from its pose at the stretch's start."""
        found = self._corrections(point)
        x = self._state(found, point)
        errors = [np.zeros(0)]
        for drive in self._drives:
            twists = drive.twists + found['steering_offset'] * drive.by_steering
            true_x, true_y, true_yaw = drive.truth.T
            starts = _stretch_starts(drive.times, true_yaw, stretch)
            moved, turned = _since(starts, *_dead_reckon(x, twists))
            truly_moved, truly_turned = _since(starts, true_x + 1j * true_y, true_yaw)
            miss = moved - truly_moved
            errors += [miss.real, miss.imag, _YAW_LEVER * (turned - truly_turned)]
        together = np.concatenate(errors)
        return together[np.isfinite(together)]

    def _state(self, corrections: Mapping[str, float], point: Array) -> list[float]:
        """Return the filter's state vector, as far as the motion model reads it."""
        x = self._neutral_state.copy()
        x[WHEEL_SCALE] = corrections['wheel_scale']
        x[SIDE_SCALE] = corrections['side_scale']
        x[TRACK] = corrections['track_scale'] / corrections['wheel_scale']
        x[VEER] = -corrections['imbalance'] * self._scales / self._lever
        x[CRAB_ANGLE] = corrections['crab_angle']
        x[PIVOT_X], x[PIVOT_Y] = (self._priors * point)[self._pivot]
        return x


def _dead_reckon(x: Sequence[float], twists: Array) -> tuple[ComplexArray, Array]:
    """Return the positions and yaws from the origin, by the calibration in `x`.

    This is the midpoint rule: position += (forward + i left) exp(i (yaw before + turn / 2)).
    """
    nominal = Twist(*twists.T)  # The motion model works on arrays as it does on numbers.
    turn: Any = wheel_turn(x, nominal)
    forward, left = translation(x, nominal.forward, nominal.left, turn)
    yaws = np.cumsum([0.0, *turn])
    steps = (forward + 1j * left) * np.exp(1j * (yaws[1:] - turn / 2))
    return np.concatenate(([0], np.cumsum(steps))), yaws


def _stretch_starts(times: Array, true_yaws: Array, stretch: float) -> Indices:
    """Return the row at which each row's stretch begins. They count from the first true pose."""
    since = times - times[np.argmax(np.isfinite(true_yaws))]
    began = np.maximum(since // stretch, 0) * stretch
    return np.asarray(np.searchsorted(since, began - _TIME_SLACK))


def _since(starts: Indices, positions: ComplexArray, yaws: Array) -> tuple[ComplexArray, Array]:
    """Return each pose in the frame of the pose at its row of `starts`."""
    return (positions - positions[starts]) * np.exp(-1j * yaws[starts]), yaws - yaws[starts]
