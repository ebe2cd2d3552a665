"""Blends the wheels' turn with each gyro's over one interval, and notices slip.

Two readings a and b of one turn, with the variances Ra and Rb, give the inverse-variance mean

    turn = a + K (b - a),    K = Ra / (Ra + Rb),    variance = K Rb.

Its error is uncorrelated with the difference b - a, as far as those variances are right. So the
mean drives the prediction, the difference updates the calibration (`turn_calibration.py`), and no
reading counts twice. Further gyros are folded in one after the other. Turns are in rad and in the
gyro's scale, which is before the factor g of `model.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.health.outcome import OUTLIER
from kf_localization.models.similarity import Similarity
from kf_localization.motion.model import (
    TRACK,
    propagated_variance,
    wheel_turn,
    wheel_turn_gradient,
)
from kf_localization.motion.wheel_log import LEAST_QUANTISATION, WheelStep

SLIP = 'wheel slip'
"""The reason for a disagreement in which the wheels are blamed, and the gyro is followed."""
BIAS_JUMP = 'bias jump'
"""The reason for one in which a gyro shows a slow turn while the wheels surely stand."""
UNVERIFIED = 'gyro not proven yet'
"""The reason for one in which a gyro's excess may come from its units."""

UNSEEN_TURN_RATE = 0.8
"""The heading's random walk where nothing measures the turn, rad/sqrt(s)."""
SLIP_TIME = 1.0
"""For how long a slip's errors are taken to add up in one direction, s."""
CLEAR_OF_NOISE = 3.0
"""A motion counts in a Jacobian only from this many standard deviations. See `clear_turn`."""

_QUIET_RATE = 0.015
"""A gyro that reads less than this, beyond its errors, shows a robot at rest, rad/s."""
_QUIET_SIGMAS = 3
"""Those errors count with this many standard deviations, so that noise never passes for a turn."""
_HAND_TURN_RATE = 0.05
"""A faster turn with the wheels still is followed as real, until it proves steady, rad/s."""
_WOBBLE_RATE = 0.1
"""On rough ground a body turns at up to this rate while its wheels do not, rad/s."""
_WHEEL_TURN_SIGMAS = 2
"""A slower turn is no wobble if the wheels show it too, by this many standard deviations."""
_TILT_NOISE = 0.002
"""What rolling, pitching and a tilted mounting add to a gyro's error, rad/sqrt(rad)."""
_GYRO_SCALE_SIGMA = 0.02
"""The share by which two gyros differ in scale. No state holds that difference."""
_MAJORITY = 0.5
"""The gyros lead once the wheels have less than this weight in the mean."""


@dataclass(slots=True)
class Turn:
    """A gyro's reading of a turn or of a rate, less the errors that the state holds for it."""

    value: float
    """The turn, rad, or the rate, rad/s."""
    variance: float
    """The variance of the reading's white noise."""
    gradient: Gradient
    """The value's derivatives by the gyro's states, such as its bias."""

    def is_quiet(self, snapshot: Snapshot, dt: float) -> bool:
        """Tell whether this turn over `dt` seconds shows a robot at rest."""
        variance = self.variance + propagated_variance(self.gradient, snapshot.belief.variances)
        return bool(abs(self.value) < _QUIET_RATE * dt + _QUIET_SIGMAS * variance**0.5)


class TurnSource(Protocol):
    """A gyro as dead reckoning sees it: a log from which any recent interval's turn can be read.

    How far it is trusted is kept in the snapshots, so that a late message rewinds that too.
    """

    name: str
    """The sensor's name in the parameters."""
    bias: int
    """The index of its bias in the state."""
    bias_states: tuple[int, ...]
    """That index, and the index of the bias's rate of change if it has one."""

    def comparison(self, snapshot: Snapshot) -> Similarity:
        """Return the fit of its turns to the wheels' nominal ones."""

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""

    def rate(self, x: Sequence[float], time: float) -> Turn:
        """Return its latest rate, with the variance that this has as the rate at `time`."""

    @property
    def awaited_from(self) -> float | None:
        """The time that its samples reach, if more are worth waiting for, s."""

    def turn(self, snapshot: Snapshot, start: float, end: float, still: bool) -> Turn | None:
        """Return its reading of an interval, if it has one that is fit to fuse.

        `still` says that the wheels stood in that interval.
        """

    def proven_turn(self, snapshot: Snapshot, start: float, end: float) -> float | None:
        """Return just the value of `turn`, if that needs no check against the wheels."""

    def may_exaggerate(
        self, snapshot: Snapshot, own: float, wheels: float, stands_out: bool, still: bool
    ) -> bool:
        """Tell whether the excess of its `own` turn over the `wheels`' could be its own fault.

        That is so until it has agreed with them through a turn. `stands_out` says that the
        difference is more than noise and bias explain.
        """

    def compare(
        self, snapshot: Snapshot, start: float, wheels: WheelStep, one_wheel: bool
    ) -> None:
        """Check it against the wheels for gross faults, from `start` to the snapshot.

        `one_wheel` says that one of the wheels is suspected itself.
        """

    def report(self, snapshot: Snapshot) -> None:
        """Raise the warnings that the newest snapshot holds, and set how it is waited for."""

    def expect(self, snapshot: Snapshot, rate: float) -> None:
        """Weigh its modes by `rate`, the larger of its own and the wheels', before an update."""

    def learn(self, snapshot: Snapshot, dt: float) -> None:
        """Adapt its noises, after `dt` seconds of comparison with the wheels."""

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""


@dataclass(slots=True)
class Comparison:
    """One gyro's reading against the mean of the wheels and of the gyros before it."""

    source: TurnSource
    reading: Turn
    difference: float
    """The reading less that mean, rad."""
    noise: float
    """The difference's variance from white noise alone, Ra + Rb, rad^2."""
    variance: float
    """Its whole variance, with the uncertainty of the calibration, rad^2."""
    weight: float
    """K, the reading's weight in the new mean; zero if it was refused."""
    reason: str
    """Why the two disagree; empty if they agree."""

    def blended_gradient(self, gradient: Gradient) -> Gradient:
        """Return the mean's gradient with this reading in it, (1 - K) J + K J_gyro, given J."""
        kept = 1 - self.weight
        blended = {index: kept * derivative for index, derivative in gradient.items()}
        for index, derivative in self.reading.gradient.items():  # J has none of these states.
            blended[index] = self.weight * derivative
        return blended


@dataclass(slots=True)
class Blend:
    """An interval's turn by the wheels and the gyros together."""

    turn: float
    """The weighted mean, rad."""
    variance: float
    """The variance of its white noise, rad^2."""
    comparisons: list[Comparison]
    """One for each gyro that had a reading."""
    wheel_weight: float = 1.0
    """The weight that the wheels have in the mean."""
    gyro_led: bool = False
    """Whether the gyros gave most of the turn."""
    clear_turn: float = 0.0
    """The turn to use in Jacobians, rad: zero unless a gyro shows it clearly.

    Noise that is in both a Jacobian and its innovation drags the track away on long straights.
    """
    slip: float = 0.0
    """The turn that the wheels missed by slipping, rad."""


def persistence(dt: float) -> float:
    """Return the factor on the square of an error that recurs at every step of a slip.

    The n = SLIP_TIME / dt errors e add up to the variance (n e)^2. The filter takes the steps to
    be independent, so each must bring n e^2.
    """
    return max(SLIP_TIME / dt, 1.0)


def blend_turn(
    snapshot: Snapshot,
    nominal: WheelStep,
    lever: float,
    wheel_variance: float,
    readings: Sequence[tuple[TurnSource, Turn]],
    dt: float,
) -> Blend:
    """Return the weighted mean of the wheels' turn and of the gyros' `readings`.

    `wheel_variance` is the variance of the nominal turn, rad^2, and `lever` the drive's, m.
    """
    x = snapshot.belief.values
    blend = Blend(wheel_turn(x, nominal.twist), wheel_variance / x[TRACK] ** 2, comparisons=[])
    if readings:
        blender = _Blender(blend, snapshot, nominal, lever, dt)
        for source, reading in readings:
            blender.add(source, reading)
    return blend


class _Blender:
    """Folds gyros into a `Blend` that starts as the wheels' turn alone."""

    def __init__(
        self, blend: Blend, snapshot: Snapshot, nominal: WheelStep, lever: float, dt: float
    ) -> None:
        self._blend = blend
        self._snapshot = snapshot
        self._nominal = nominal
        self._dt = dt
        self._variances = snapshot.belief.variances
        self._count_variance = 0.0
        """The variance of the wheels' turn from the quantisation of two rims, rad^2."""
        if not nominal.still:
            track = snapshot.belief.values[TRACK]
            self._count_variance = 2 * (nominal.quantisation / lever / track) ** 2
        # Not their sum, which would favour the intervals in which coarse encoders counted least.
        self._mean_noise = max(blend.variance, self._count_variance) + nominal.unseen_turn
        """Ra: the variance by which the mean so far is weighed, rad^2."""
        self._mean_bias_variance = 0.0
        """What the bias and the scale of the last gyro in the mean add to its error, rad^2."""

    def add(self, source: TurnSource, reading: Turn) -> None:
        """Compare one gyro with the mean so far, and fold it in unless it is to blame."""
        blend = self._blend
        still = self._nominal.still

        # Weigh it.
        gyro_noise = reading.variance
        if not still:
            gyro_noise += _TILT_NOISE**2 * abs(reading.value)
        bias_variance = propagated_variance(reading.gradient, self._variances)
        difference = reading.value - blend.turn
        noise = self._mean_noise + gyro_noise
        weight = self._mean_noise / noise
        clear_turn = self._if_clear(
            blend.turn + weight * difference, weight * gyro_noise + bias_variance
        )

        # Gate the difference.
        sensor_variance = noise + bias_variance + self._mean_bias_variance
        variance = sensor_variance + self._geometry_variance(clear_turn)
        squared_gate = source.gate**2
        stands_out = difference**2 > squared_gate * sensor_variance
        if source.may_exaggerate(self._snapshot, reading.value, blend.turn, stands_out, still):
            reason = UNVERIFIED
        elif difference**2 > squared_gate * variance:
            reason = self._blame(difference)
        else:
            reason = ''
            blend.clear_turn = clear_turn

        # Take the weight from whichever is to blame.
        if reason == SLIP:
            blend.slip = difference
            self._mean_noise += difference**2 * persistence(self._dt)
            weight = self._mean_noise / (self._mean_noise + gyro_noise)
        elif reason:
            weight = 0.0
        blend.comparisons.append(
            Comparison(source, reading, difference, noise, variance, weight, reason)
        )

        # Fold it in.
        if weight:
            blend.turn += weight * difference
            blend.variance = self._mean_noise = weight * gyro_noise
            blend.wheel_weight *= 1 - weight
            blend.gyro_led = blend.wheel_weight < _MAJORITY
            scale_variance = (_GYRO_SCALE_SIGMA * blend.turn) ** 2
            self._mean_bias_variance = weight**2 * bias_variance + scale_variance

    def _if_clear(self, turn: float, variance: float) -> float:
        """Return a new mean if it is clearly a turn, and zero if it may be noise or a wobble."""
        if turn**2 <= CLEAR_OF_NOISE**2 * variance + self._count_variance:
            return 0.0
        showed_before = self._blend.turn**2 > _WHEEL_TURN_SIGMAS**2 * self._mean_noise
        is_brisk = abs(turn) > _WOBBLE_RATE * self._dt
        return turn if showed_before or is_brisk else 0.0

    def _geometry_variance(self, clear_turn: float) -> float:
        """Return what the wheels' uncertain geometry adds to the variance of the mean, rad^2."""
        x = self._snapshot.belief.values
        nominal = self._nominal
        forward, left, _ = nominal.twist
        gradient = wheel_turn_gradient(x, forward, left, clear_turn, nominal.cross_slope_travel)
        return propagated_variance(gradient, self._variances) * self._blend.wheel_weight**2

    def _blame(self, difference: float) -> str:
        """Return the reason for a difference that is beyond the gate."""
        if self._blend.gyro_led:  # Another gyro outvotes this one.
            return OUTLIER
        has_fine_encoders = self._nominal.quantisation == LEAST_QUANTISATION
        is_surely_at_rest = self._nominal.still and has_fine_encoders
        is_too_slow_for_a_hand = abs(difference / self._dt) < _HAND_TURN_RATE
        return BIAS_JUMP if is_surely_at_rest and is_too_slow_for_a_hand else SLIP
