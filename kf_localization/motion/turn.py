"""Weighs the wheels' turn against each gyro's over one interval, and notices slip.

The weighted mean of two readings is independent of their difference. So the difference updates
the calibration, the mean drives the prediction, and no reading is counted twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.health.outcome import OUTLIER
from kf_localization.models.similarity import Similarity
from kf_localization.motion.model import SIDE_VEER, SLOPE_VEER, TRACK, VEER, wheel_turn
from kf_localization.motion.wheel_log import LEAST_QUANTISATION, WheelStep

UNSEEN_TURN_RATE = 0.8
"""Where nothing measures the turn, the heading's random walk, rad/sqrt(s)."""
_QUIET_RATE = 0.015
"""A gyro that reads less, beyond its errors, shows a robot at rest, rad/s."""
SLIP, BIAS_JUMP, UNVERIFIED = 'wheel slip', 'bias jump', 'gyro not proven yet'
SLIP_TIME = 1.0
"""How long a slip's errors are taken to add up in one direction, s."""
CLEAR_OF_NOISE = 3.0
"""A motion counts in a Jacobian only from this many standard deviations."""
HAND_TURN_RATE = 0.05
"""A faster turn with the wheels still is followed as real, until it proves steady, rad/s."""
_WOBBLE_RATE = 0.1
"""On rough ground a body turns by up to this while its wheels do not, rad/s."""
_TILT_NOISE = 0.002
"""What rocking and a mounting's tilt add to a gyro's error, rad/sqrt(rad)."""
_SCALE_SPREAD = 0.02
"""By which gyros differ in scale, which no state holds."""


@dataclass(slots=True)
class Turn:
    """A turn or a turn rate, less the errors that the state holds for its source."""

    value: float
    variance: float
    gradient: Gradient
    """Of the value, by those states."""

    def is_quiet(self, snapshot: Snapshot, dt: float) -> bool:
        """Tell whether this turn over `dt` seconds shows a robot at rest."""
        spread = snapshot.belief.variances
        doubt = self.variance + sum(spread[i] * slope**2 for i, slope in self.gradient.items())
        return bool(abs(self.value) < _QUIET_RATE * dt + 3 * doubt**0.5)


class TurnSource(Protocol):
    """A log, from which any recent interval can be read.

    How far it is trusted is kept in the snapshots, so that a late message rewinds that too.
    """

    name: str
    bias: int
    """The index of its bias in the state."""
    bias_states: tuple[int, ...]
    """That, and the index of the bias's rate of change if it has one."""

    def comparison(self, snapshot: Snapshot) -> Similarity:
        """Return the fit of its turns to the wheels' nominal ones."""

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""

    def rate(self, x: Sequence[float], time: float) -> Turn:
        """Return the latest rate, with its variance as the rate at `time`."""

    @property
    def awaited_from(self) -> float | None:
        """How far its samples reach, if more are worth waiting for."""

    def turn(self, snapshot: Snapshot, start: float, end: float, still: bool) -> Turn | None:
        """Return its reading of an interval, if it has one that is fit to fuse."""

    def proven_turn(self, snapshot: Snapshot, start: float, end: float) -> float | None:
        """Return just the value of `turn`, if that needs no check against the wheels."""

    def may_exaggerate(
        self, snapshot: Snapshot, own: float, wheels: float, stands_out: bool, still: bool
    ) -> bool:
        """Tell whether its excess over the wheels could be its own fault, not yet ruled out."""

    def compare(
        self, snapshot: Snapshot, start: float, wheels: WheelStep, one_wheel: bool
    ) -> None:
        """Compare it with the wheels from `start` to the snapshot; `one_wheel` may be at fault."""

    def report(self, snapshot: Snapshot) -> None:
        """Raise the warnings that the newest snapshot holds, and set how it is waited for."""

    def expect(self, snapshot: Snapshot, rate: float) -> None:
        """Weigh its faults by the larger of its rate and the wheels', before they are compared."""

    def learn(self, snapshot: Snapshot, dt: float) -> None:
        """Adapt its noises, after `dt` seconds of comparison with the wheels."""

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""


@dataclass(slots=True)
class Comparison:
    """One gyro against the wheels and the gyros before it."""

    source: TurnSource
    reading: Turn
    difference: float
    noise: float
    variance: float
    """Of the difference: the noise and the calibration's uncertainty."""
    weight: float
    reason: str


@dataclass(slots=True)
class Blend:
    """The interval's turn in the gyro's scale."""

    turn: float
    variance: float
    wheel_weight: float
    comparisons: list[Comparison]
    clear_turn: float
    """The turn for Jacobians: zero unless a gyro shows it clearly.

    Noise that is in both a Jacobian and its innovation drags the track away on long straights.
    """
    slip: float
    """The turn that the wheels got wrong."""

    @property
    def gyro_led(self) -> bool:
        """Whether gyros gave most of the turn."""
        return self.wheel_weight < 0.5


def persistence(dt: float) -> float:
    """Return by how much a slip's variance over `dt` must grow, since it goes on that way."""
    return max(SLIP_TIME / dt, 1.0)


def blend_turn(
    snapshot: Snapshot,
    nominal: WheelStep,
    lever: float,
    wheel_variance: float,
    readings: Sequence[tuple[TurnSource, Turn]],
    dt: float,
) -> Blend:
    """Fold each gyro's reading in turn into the wheels'."""
    x, spread = snapshot.belief.values, snapshot.belief.variances
    track = x[TRACK]
    turn, variance = wheel_turn(x, nominal.twist), wheel_variance / track**2
    if not readings:
        return Blend(turn, variance, 1.0, [], 0.0, 0.0)
    forward, left, _ = nominal.twist
    counting = 0.0 if nominal.still else 2 * (nominal.quantisation / lever / track) ** 2
    # Not their sum, which would favour the intervals in which coarse encoders counted least.
    noise_so_far = max(variance, counting) + nominal.unseen_turn
    curving = spread[VEER] * forward**2 + spread[SIDE_VEER] * left**2
    if nominal.sidehill:
        curving += spread[SLOPE_VEER] * nominal.sidehill**2
    wheel_weight, clear_turn, slip, bias_so_far = 1.0, 0.0, 0.0, 0.0
    comparisons = []
    for source, reading in readings:
        measured, noise, bias = reading.value, reading.variance, 0.0
        for index, slope in reading.gradient.items():
            bias += spread[index] * slope * slope
        noise += 0.0 if nominal.still else _TILT_NOISE**2 * abs(measured)
        difference, weight = measured - turn, noise_so_far / (noise_so_far + noise)
        blended = turn + weight * difference
        is_clear = blended**2 > CLEAR_OF_NOISE**2 * (weight * noise + bias) + counting
        is_clear &= turn * turn > 4 * noise_so_far or abs(blended) > _WOBBLE_RATE * dt
        geometry = (curving + spread[TRACK] * blended**2 * is_clear) * (wheel_weight / track) ** 2
        without_geometry = noise_so_far + noise + bias + bias_so_far
        total = noise_so_far + noise + geometry + bias + bias_so_far
        stands_out = difference**2 > source.gate**2 * without_geometry
        if source.may_exaggerate(snapshot, measured, turn, stands_out, nominal.still):
            reason = UNVERIFIED
        elif difference**2 > source.gate**2 * total:
            reason = _blame(nominal, wheel_weight, difference / dt)
        else:
            reason, clear_turn = '', blended * is_clear
        usual_noise = noise_so_far + noise
        if reason == SLIP:
            slip = difference
            noise_so_far += difference**2 * persistence(dt)
            weight = noise_so_far / (noise_so_far + noise)
        elif reason:
            weight = 0.0
        comparisons.append(
            Comparison(source, reading, difference, usual_noise, total, weight, reason)
        )
        if weight:
            turn += weight * difference
            variance = noise_so_far = weight * noise
            wheel_weight *= 1 - weight
            bias_so_far = weight**2 * bias + (_SCALE_SPREAD * turn) ** 2
    return Blend(turn, variance, wheel_weight, comparisons, clear_turn, slip)


def _blame(nominal: WheelStep, wheel_weight: float, excess_rate: float) -> str:
    """Say why a gyro disagrees with what came before it."""
    outvoted_by_another_gyro = wheel_weight < 0.5
    surely_at_rest = nominal.still and nominal.quantisation == LEAST_QUANTISATION
    if outvoted_by_another_gyro:
        return OUTLIER
    return BIAS_JUMP if surely_at_rest and abs(excess_rate) < HAND_TURN_RATE else SLIP
