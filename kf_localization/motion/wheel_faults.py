"""Finds a wheel that is dead or spins, and does without it.

One least-squares fit serves every drive. It leaves each wheel out in turn, and takes the gyro's
turn as one more row. A wheel is at fault if the rest then agree. Where that holds for several,
as for either wheel of a differential drive, the fault is that one's whose speed has jumped.
Two wheels with no gyro leave nothing to compare.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from kf_localization.drives.kinematics import Wheel, allowed_motions, columns_of
from kf_localization.health import wheel_causes
from kf_localization.health.outcome import Notice
from kf_localization.models.planar import Point, Twist
from kf_localization.motion.wheel_log import WheelStep

_GROSS = 0.2
"""A smaller misfit, as a share of the distance rolled, is skid, which all wheels have."""
_CLEARLY_BETTER = 0.4
"""Without the wheel at fault, at most this share is left of the misfit, or of a jump."""
_NAMED_AFTER = 1.5
"""A shorter fault is a bump or a slip, and no news, s."""
_FORGOTTEN_AFTER = 0.5
"""A wheel that turns is believed again once it has fitted for this long, s."""
_SPEED_MEMORY = 0.2
"""Over which the speed before a jump is averaged, s."""


class WheelVerdict(NamedTuple):
    """What is remembered from step to step."""

    speed: Point = (0.0, 0.0)
    """Forward and left of late, by the wheels that were believed."""
    left_out: tuple[int, ...] = ()
    """The columns of the wheel at fault."""
    lasted: float = 0.0
    """For how long the fault has shown, s."""
    unseen_for: float = 0.0
    stood_for: float = 0.0
    """For how long of that the wheel has not counted at all, s."""
    is_outvoted: bool = False
    """Whether the other wheels alone show it, and so give the whole motion without it."""
    misfit: float = 0.0
    """Of wheels that contradict each other whichever is left out, m."""

    @property
    def is_dead(self) -> bool:
        """Whether it has stood for most of the fault. An encoder may falter before it dies."""
        return self.stood_for > self.lasted / 2

    @property
    def is_sure(self) -> bool:
        """Whether the fault has lasted long enough to be no chance."""
        return self.lasted > _NAMED_AFTER


class _Fit(NamedTuple):
    twist: Twist
    misfit: float
    """The length of the residuals, m."""
    is_plausible: bool
    """Whether the wheel that was left out stood, or turned further than the fit has it."""


class WheelFaults:
    """It keeps nothing: the verdict is passed in and out."""

    def __init__(self, wheels: Sequence[Wheel], lever: float) -> None:
        self._columns, self._reach = columns_of(wheels), lever / 2
        self._allowed = allowed_motions(wheels)
        self._rows = np.array([each.row for each in self._columns]).reshape(-1, 3)
        self._driven = np.array([bool(each.joint) for each in self._columns], dtype=bool)
        seen = self._rows.dot(self._allowed)
        self._parities = (
            np.linalg.svd(seen)[0][:, self._allowed.shape[1] :].T.tolist() if wheels else []
        )
        """Sums of the columns that are zero for any rigid motion."""
        joints = [(joint,) for wheel in wheels for joint in wheel.joints]
        self._suspects = {
            tuple(i for i, each in enumerate(self._columns) if each.joint in group): ' and '.join(
                group
            )
            for group in (*joints, *(wheel.joints for wheel in wheels if wheel.joints))
        }
        """The columns and the name of each joint, and of each side that has several."""

    def judge(
        self,
        before: WheelVerdict,
        nominal: WheelStep,
        gyro_turn: float | None,
        noise: float,
        dt: float,
    ) -> tuple[WheelVerdict, Twist | None]:
        """Return the new verdict, and the nominal twist without the wheel if one is at fault.

        `gyro_turn` is given where it contradicts the wheels. A misfit within `noise` is chance, m.
        """
        if before.is_dead and any(nominal.travel[index] for index in before.left_out):
            before = WheelVerdict(before.speed)
        gross = max(_GROSS * nominal.rolled, noise)
        is_at_odds = (
            math.hypot(*(sum(map(mul, each, nominal.travel)) for each in self._parities)) > gross
        )
        if not is_at_odds and (gyro_turn is None or not self._suspects):
            return self._unseen(before, nominal.twist, dt), None
        misfit = self._fit(nominal, gyro_turn, ()).misfit
        fits = {each: self._fit(nominal, gyro_turn, each) for each in self._suspects}
        fits = {each: fit for each, fit in fits.items() if fit.misfit < _CLEARLY_BETTER * misfit}
        if is_at_odds:  # A wheel with no grip turns further than the rest would have it.
            fits = {each: fit for each, fit in fits.items() if fit.is_plausible} or fits
        if is_at_odds and not fits:
            lasted = dt if before.left_out else before.lasted + dt
            speed = _followed(before.speed, nominal.twist, dt)
            return WheelVerdict(speed, (), lasted, misfit=misfit), None
        if misfit < _GROSS * nominal.rolled / 2 or not (
            left_out := _blame(before, nominal, fits, dt)
        ):
            return self._unseen(before, nominal.twist, dt), None
        lasted = before.lasted + dt if left_out == before.left_out else dt
        stood_for = 0.0
        if not any(nominal.travel[index] for index in left_out):
            stood_for = min(before.stood_for + dt, lasted)
        twist = fits[left_out].twist
        is_outvoted = is_at_odds and sum(len(each) <= len(left_out) for each in fits) == 1
        speed = _followed(before.speed, twist, dt)
        return WheelVerdict(speed, left_out, lasted, 0.0, stood_for, is_outvoted), twist

    def notice(self, verdict: WheelVerdict) -> Notice | None:
        """Name the wheel, once that is sure."""
        if not verdict.is_sure:
            return None
        if not verdict.left_out:
            return wheel_causes.WHEELS_AT_ODDS
        cause = wheel_causes.WHEEL_IS_DEAD if verdict.is_dead else wheel_causes.WHEEL_SPINS
        return cause.about(wheel=self._suspects[verdict.left_out])

    def _fit(self, nominal: WheelStep, gyro_turn: float | None, left_out: tuple[int, ...]) -> _Fit:
        rows, travel, driven = self._rows.copy(), np.array(nominal.travel), self._driven
        if mean := travel[driven].mean():
            # A wheel with no encoder was given the others' travel, so it shows only the curve.
            rows[~driven] -= np.outer(travel[~driven] / mean, rows[driven].mean(axis=0))
            travel[~driven] = 0.0
        rows, travel = np.delete(rows, left_out, 0), np.delete(travel, left_out)
        if gyro_turn is not None:
            rows = np.vstack((rows, (0.0, 0.0, self._reach)))
            travel = np.append(travel, gyro_turn * self._reach)
        seen = rows.dot(self._allowed)
        motion, _, rank, _ = np.linalg.lstsq(seen, travel, rcond=None)
        misfit = float(np.linalg.norm(travel - seen.dot(motion)))
        twist = Twist._make(self._allowed.dot(motion).tolist())
        own = math.hypot(*(nominal.travel[index] for index in left_out))
        is_plausible = not own or own > math.hypot(*self._rows[list(left_out)].dot(twist))
        return _Fit(twist, misfit if rank == len(motion) else math.inf, is_plausible)

    def _unseen(self, before: WheelVerdict, twist: Twist, dt: float) -> WheelVerdict:
        """Return the verdict after a step that shows no fault. A dead wheel shows none at rest."""
        speed, unseen_for = _followed(before.speed, twist, dt), before.unseen_for + dt
        if before.is_dead and before.is_sure:
            unseen_for = 0.0
        if not before.lasted or unseen_for > _FORGOTTEN_AFTER:
            return WheelVerdict(speed)
        return before._replace(speed=speed, unseen_for=unseen_for, misfit=0.0)


def _blame(
    before: WheelVerdict, nominal: WheelStep, fits: Mapping[tuple[int, ...], _Fit], dt: float
) -> tuple[int, ...]:
    """Choose among the wheels without which the rest agree; none where that cannot be told."""
    fewest = min(map(len, fits), default=0)
    suspects = [each for each in fits if len(each) == fewest]
    standing = [each for each in suspects if not any(nominal.travel[index] for index in each)]
    has_spare = len(nominal.travel) > 2
    if has_spare and len(standing) == 1:
        return standing[0]
    if before.left_out in fits:
        return before.left_out
    if not suspects or (before.is_dead and before.is_sure):
        return ()

    def jump(twist: Twist) -> float:
        return math.dist((twist.forward / dt, twist.left / dt), before.speed)

    steadiest = min(suspects, key=lambda each: jump(fits[each].twist))
    is_clear = len(suspects) == 1 or jump(fits[steadiest].twist) < _CLEARLY_BETTER * jump(
        nominal.twist
    )
    return steadiest if is_clear else ()


def _followed(speed: Point, twist: Twist, dt: float) -> Point:
    share = min(dt / _SPEED_MEMORY, 1.0)
    return (
        speed[0] + share * (twist.forward / dt - speed[0]),
        speed[1] + share * (twist.left / dt - speed[1]),
    )
