"""A gyro as dead reckoning sees it, watched over whole turns for faults of wiring and units."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.localizer import STEP
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import wheel_causes
from kf_localization.health.notice import Notice
from kf_localization.health.record import Health
from kf_localization.models.similarity import Similarity
from kf_localization.motion.model import VEER
from kf_localization.motion.turn import Turn
from kf_localization.motion.wheel_log import WheelStep
from kf_localization.sensors.imu.gyro_log import QUIET_RATE, GyroLog, GyroNote
from kf_localization.sensors.imu.settings import ImuSettings, modes_of

LONGEST_GYRO_OFFSET = 0.6
"""Steps wait for the gyro, so its time offset is learned up to this only, s."""
_OFFSET_SIGMAS = 3
"""Steps also wait for this many sigmas of the time offset, up to half a step."""
_BIAS_WALK_LEARNING_TIME = 100.0
"""Drifting for this long raises the bias's usual variance by a factor of e, s."""
_SUSPECTED = 0.5
"""From this probability of its mode `wrong`, a gyro is more likely wrong than right."""
_NAMED_AFTER = 8.0
"""A gyro gets a warning when it has been suspected for this long, s."""
_BRISK_RATE = 0.08
"""A faster turn is lost neither in a bias nor in a driver's dead band, rad/s."""
_WRONG_IN_BRISK_TURN = 0.02
"""The likelihood of the mode `wrong` in a brisk turn, relative to that in a slow one."""
_AGREEING_SIGMAS = 3
"""The gyro agrees with the wheels within this many sigmas of their turn, plus a quiet rate."""
_VEER_SIGMAS = 2
"""A brisk turn also exceeds this many sigmas of the curve that unequal wheels can feign."""
_LEAST_TURN = 0.1
"""A smaller turn gives no ratio to speak of, and is no loss if a frozen gyro misses it, rad."""
_KEPT_RATIOS = 11
"""The fit to the wheels is a median over this many stretches of turning."""
_FEWEST_RATIOS = 3
"""It takes this many stretches to judge a gyro, so that the median outvotes one slip."""
_LEAST_RATIO = 0.07
"""A gyro that reads less of the wheels' turn does not see it, whatever its range."""
_LARGEST_RATIO = 2.6
"""The largest ratio of a gyro's turn to the wheels' that the track's calibration can explain."""
_LEAST_DEGREES_RATIO = 15
"""A gyro in deg/s reads 57 times the wheels' turn, and they may be off by a factor of three."""
_LARGEST_DEGREES_RATIO = 200
"""The other end of that range."""
_NO_SCATTER = 1e-14
"""Only a dead gyro's samples have a smaller variance, (rad/s)^2."""


def learned_bias_walk(name: str, settings: ImuSettings) -> LearnedNoise:
    """Return the learned factor on the variance of a gyro bias's random walk.

    It is reported as the walk itself, in rad/s/sqrt(s).
    """
    return LearnedNoise(
        f'{name}.gyro_bias_walk',
        low=1.0,
        high=100.0,
        shown=lambda factor: settings.gyro_bias_walk * factor**0.5,
    )


class _Trust(NamedTuple):
    """What the comparisons with the wheels have shown of a gyro so far."""

    comparison: Similarity = Similarity(_KEPT_RATIOS)
    """The fit of its turns to the wheels'."""
    is_quiet: bool = False
    """Whether it has agreed with the wheels while showing little noise, unlike one in deg/s."""
    is_verified: bool = False
    """Whether it has agreed with the wheels through a turn."""
    is_unfit: bool = False
    """Whether it has been seen to be dead, or to report in other units."""
    missed_while_frozen: float = 0.0
    """The wheels' turn less its own, since it began to repeat one value, rad."""
    is_stuck: bool = False
    """Whether it has gone on repeating one value while the robot did otherwise."""


class _Findings(NamedTuple):
    """The warnings of the last comparison with the wheels that gave any."""

    time: float = -math.inf
    notices: tuple[Notice, ...] = ()


class Gyro:
    """A `TurnSource`: reads turns from a gyro's log, and decides how far they are trusted.

    The gyro measures `rate + bias + error`, where the error is zero outside the mode `wrong`.
    A sample with the stamp t was taken at t + time offset.
    """

    def __init__(
        self, name: str, settings: ImuSettings, log: GyroLog, layout: Layout, health: Health
    ) -> None:
        self.name = name
        self._settings = settings
        self._log = log
        self._health = health
        self._modes = modes_of(name)
        self.bias_walk = learned_bias_walk(name, settings)

        # The indices of its states.
        self.bias = layout.index[f'{name}.gyro_bias']
        bias_rates = (rate for rate, changed in layout.rates if changed == self.bias)
        self.bias_states = (self.bias, *bias_rates)
        self._error = layout.index[f'{name}.gyro_error']
        self._time_offset = layout.index[f'{name}.time_offset']

        self._patience = layout.settings.history + STEP + LONGEST_GYRO_OFFSET
        """For how long the last rate is held, since later samples may yet come, s."""
        is_steered = cast(DriveSettings, layout.settings.drive).steering_names
        self._opposite_turn_cause = (
            wheel_causes.STEERING_AGAINST_GYRO if is_steered else wheel_causes.WHEELS_AGAINST_GYRO
        )

        self._trust = Memory(_Trust(), outlasts_new_pose=True)
        self._suspected_for = Memory(0.0, outlasts_new_pose=True)
        self._findings = Memory(_Findings(), outlasts_new_pose=True)

        # These follow the newest snapshot, and are not rewound. Only `report` writes them.
        self.lead = 0.0
        """How much further than its stamps its samples are sure to reach; never positive, s."""
        self.is_in_use = True
        """Whether the newest snapshot uses it. No prediction may read this: see `is_usable`."""
        self._reported_until = -math.inf

    # Reading it.

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""
        return self._settings.gate

    @property
    def awaited_from(self) -> float | None:
        """How far its samples reach, unless it is out of use."""
        return self._log.times[-1] + self.lead if self.is_in_use and self._log.times else None

    def is_usable(self, snapshot: Snapshot) -> bool:
        """Tell whether its readings may be fused, as of a snapshot."""
        trust = self._trust.get(snapshot)
        return not (trust.is_unfit or trust.is_stuck)

    def rate(self, x: Sequence[float], time: float) -> Turn:
        """Return the latest rate less its errors, with its variance as the rate at `time`."""
        value, variance = self._log.latest_rate(time - x[self._time_offset])
        return Turn(value - x[self.bias] - x[self._error], variance, {})

    def turn(self, snapshot: Snapshot, start: float, end: float, still: bool) -> Turn | None:
        """Return its turn over an interval, if it has one that is fit to fuse.

        With the measured rate w and the time offset tau:

            turn = integral of w from (start - tau) to (end - tau), less (bias + error) dt
            d turn / d bias = d turn / d error = -dt
            d turn / d tau = w(start - tau) - w(end - tau)
        """
        if not self.is_usable(snapshot):
            return None
        log = self._log
        x = snapshot.belief.values
        first_stamp = start - x[self._time_offset]
        last_stamp = end - x[self._time_offset]
        reading = log.between(first_stamp, last_stamp, self._patience)
        if reading is None:
            return None
        note = log.note_at(last_stamp)
        # Repeated zeros may be a driver's dead band, so those are used.
        if note.streak.is_frozen and note.sample.rate != 0:
            return None
        dt = end - start
        value = reading.value - (x[self.bias] + x[self._error]) * dt
        # At rest, the two rates differ only by noise.
        by_time_offset = 0.0 if still else log.rate_at(first_stamp) - log.rate_at(last_stamp)
        gradient = {self.bias: -dt, self._error: -dt, self._time_offset: by_time_offset}
        return Turn(value, reading.variance, gradient)

    def proven_turn(self, snapshot: Snapshot, start: float, end: float) -> float | None:
        """Return the value of `turn`, once it has been seen to agree with the wheels."""
        if not self._trust.get(snapshot).is_verified:
            return None
        x = snapshot.belief.values
        offset = x[self._time_offset]
        if self._log.note_at(end - offset).streak.is_frozen:
            return None
        reading = self._log.between(start - offset, end - offset, self._patience)
        if reading is None:
            return None
        return reading.value - (x[self.bias] + x[self._error]) * (end - start)

    def forget_before(self, time: float) -> None:
        """Drop the samples that no interval from `time` on needs."""
        self._log.forget_before(time - LONGEST_GYRO_OFFSET - STEP)

    # Judging it.

    def comparison(self, snapshot: Snapshot) -> Similarity:
        """Return the fit of its turns to the wheels' nominal ones."""
        return self._trust.get(snapshot).comparison

    def expect(self, snapshot: Snapshot, rate: float) -> None:
        """Make it less likely that a fault has just begun in a brisk turn.

        A gyro misses only slow turns.
        """
        if abs(rate) > _BRISK_RATE and snapshot.probability(self._modes.wrong) < _SUSPECTED:
            holds_the_mode = snapshot.layout.hypotheses.mask(self._modes.wrong)
            snapshot.reweigh(holds_the_mode * math.log(_WRONG_IN_BRISK_TURN))

    def learn(self, snapshot: Snapshot, dt: float) -> None:
        """Adapt the bias's random walk to the evidence that it drifts."""
        step = dt / _BIAS_WALK_LEARNING_TIME
        self.bias_walk.follow_modes(snapshot, [self._modes.drifting], step)

    def may_exaggerate(
        self, snapshot: Snapshot, own: float, wheels: float, stands_out: bool, still: bool
    ) -> bool:
        """Tell whether an unverified gyro's excess could be its units, and not slip.

        `own` and `wheels` are the two turns, and `stands_out` says that they clearly differ.
        """
        trust = self._trust.get(snapshot)
        if trust.is_verified or abs(own) < _LARGEST_RATIO * abs(wheels):
            return False
        if trust.is_quiet:
            if not stands_out or wheels == 0:
                return False
            return _LEAST_DEGREES_RATIO < own / wheels < _LARGEST_DEGREES_RATIO
        return stands_out or (not still and self._log.note_at(snapshot.time).is_noisy)

    def compare(
        self, snapshot: Snapshot, start: float, wheels: WheelStep, one_wheel: bool
    ) -> None:
        """Add the interval from `start` to the snapshot to the comparison with the wheels.

        `one_wheel` says that a single wheel may be at fault.
        """
        found = (
            self._name_if_wrong(snapshot, snapshot.time - start),
            self._update_trust(snapshot, start, wheels, one_wheel),
        )
        if any(found):
            self._findings.set(snapshot, _Findings(snapshot.time, tuple(filter(None, found))))

    def report(self, snapshot: Snapshot) -> None:
        """Raise the warnings that the newest snapshot holds, and set how it is waited for."""
        offset_sigma = snapshot.belief.variances[self._time_offset] ** 0.5
        margin = min(_OFFSET_SIGMAS * offset_sigma, STEP / 2)
        self.lead = min(snapshot.belief.values[self._time_offset] - margin, 0.0)
        self.is_in_use = self.is_usable(snapshot)
        findings = self._findings.get(snapshot)
        if findings.time > self._reported_until:
            self._reported_until = findings.time
            for notice in findings.notices:
                self._health.warn(self.name, notice)

    def _name_if_wrong(self, snapshot: Snapshot, dt: float) -> Notice | None:
        """Return a warning once the hypotheses have taken the gyro to be wrong for long enough."""
        is_suspected = snapshot.probability(self._modes.wrong) > _SUSPECTED
        suspected_for = self._suspected_for.get(snapshot) + dt if is_suspected else 0.0
        self._suspected_for.set(snapshot, suspected_for)
        if suspected_for <= _NAMED_AFTER:
            return None
        rate = abs(math.degrees(snapshot.belief.values[self._error]))
        return wheel_causes.GYRO_MISSES_TURNS.about(rate=rate)

    def _update_trust(
        self, snapshot: Snapshot, start: float, wheels: WheelStep, one_wheel: bool
    ) -> Notice | None:
        """Add up what a frozen gyro misses, or else fit its turn to the wheels'; name a fault."""
        trust = self._trust.get(snapshot)
        reading = self._log.between(start, snapshot.time, STEP)
        if reading is None or (one_wheel and trust.is_verified):
            return None
        note = self._log.note_at(snapshot.time)
        dt = snapshot.time - start
        gyro_turn = reading.value - snapshot.belief.values[self.bias] * dt
        missed = wheels.twist.turn - gyro_turn
        agrees = abs(missed) < QUIET_RATE * dt + _AGREEING_SIGMAS * wheels.noise.turn**0.5
        is_quiet = trust.is_quiet or (agrees and not note.is_noisy)

        if note.streak.is_frozen:
            missed += trust.missed_while_frozen
            is_stuck = abs(missed) > _LEAST_TURN
            trust = trust._replace(
                is_quiet=is_quiet, missed_while_frozen=missed, is_stuck=is_stuck
            )
            self._trust.set(snapshot, trust)
            return wheel_causes.GYRO_FROZEN if is_stuck else None

        # Only brisk turns count: in a slow one, a bias or unequal wheels pass for a wrong scale.
        by_veer = _VEER_SIGMAS * snapshot.layout.states[VEER].sigma * abs(wheels.twist.forward)
        is_brisk = abs(wheels.twist.turn) > _BRISK_RATE * dt + by_veer
        if is_brisk:
            variance = wheels.noise.turn + wheels.unseen_turn
            fit = trust.comparison.after(wheels.twist.turn, gyro_turn, _LEAST_TURN, variance)
        else:
            fit = trust.comparison.interrupted()
        # Made anew, which forgets any freeze.
        trust = _Trust(fit, is_quiet, trust.is_verified, trust.is_unfit)
        trust, cause = self._judge_the_fit(trust, note, is_brisk)
        self._trust.set(snapshot, trust)
        return cause.about(ratio=fit.scale) if cause else None

    def _judge_the_fit(
        self, trust: _Trust, note: GyroNote, is_brisk: bool
    ) -> tuple[_Trust, Notice | None]:
        """Return the trust that the fit to the wheels gives, and the fault that it shows."""
        fit = trust.comparison
        if len(fit.ratios) < _FEWEST_RATIOS:
            return trust, None
        is_verified = trust.is_verified
        if fit.scale > _LEAST_DEGREES_RATIO:
            is_unfit = trust.is_unfit or fit.is_steady
            cause = wheel_causes.GYRO_IN_DEGREES if fit.is_steady else None
        elif fit.scale < _LEAST_RATIO:
            sees_no_turn = fit.is_full and not is_verified
            is_unfit = sees_no_turn and note.lasting_scatter < _NO_SCATTER
            # A slip's warning ends with the slip.
            cause = wheel_causes.GYRO_SEES_NO_TURN if sees_no_turn and is_brisk else None
        else:
            is_unfit = False
            is_verified = is_verified or fit.is_aligned
            cause = self._opposite_turn_cause if fit.points_back and fit.is_steady else None
        return _Trust(fit, trust.is_quiet, is_verified, is_unfit), cause
