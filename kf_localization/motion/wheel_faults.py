"""Finds a wheel that is dead or spins, and gives the motion without it.

This is fault detection and exclusion on redundant measurements. The wheels' travel d is linear in
the body's twist, d = M twist, with one row of M for each column of the kinematics. Parity
equations, or a gyro, detect that no twist explains d. The twist is then fitted by least squares
without each wheel in turn, with the gyro's turn as one more row. A wheel is at fault if the rest
then agree. Where that holds for several, as for either wheel of a differential drive, the one at
fault is the one whose speed has jumped. Two wheels with no gyro leave nothing to compare.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from kf_localization.drives.kinematics import Wheel, allowed_motions, columns_of
from kf_localization.health import wheel_causes
from kf_localization.health.notice import Notice
from kf_localization.models.planar import Point, Twist
from kf_localization.motion.wheel_log import WheelStep

_GROSS_SHARE = 0.2
"""Wheels that disagree by a smaller share of the distance rolled only skid, as all wheels do."""
_LEAST_BLAMED_SHARE = 0.1
"""No wheel is blamed for a residual, with the gyro's row, below this share of that distance."""
_CLEARLY_BETTER = 0.4
"""Without the wheel at fault, at most this share is left of the residual or a jump in speed."""
_NAMED_AFTER = 1.5
"""A shorter fault is a bump or a slip, and is not worth a warning, s."""
_FORGOTTEN_AFTER = 0.5
"""A wheel that turns is believed again once it has fitted for this long, s."""
_SPEED_TIME_CONSTANT = 0.2
"""The speed before a jump is a mean over about this long, s."""

_Suspect = tuple[int, ...]
"""A joint, or all the joints of one side, as the indices of its columns in the kinematics."""


class WheelVerdict(NamedTuple):
    """Which wheel is at fault and since when. It is carried from step to step."""

    speed: Point = (0.0, 0.0)
    """The recent forward and leftward speed, by the wheels that were believed, m/s."""
    left_out: _Suspect = ()
    """The columns of the wheel at fault; empty if none is blamed."""
    lasted: float = 0.0
    """For how long the fault has shown, s."""
    unseen_for: float = 0.0
    """The time since it last showed, s."""
    stood_for: float = 0.0
    """For how long of `lasted` the wheel has not counted at all, s."""
    is_outvoted: bool = False
    """Whether the other wheels alone show the fault, and so give the whole motion."""
    residual: float = 0.0
    """The residual of wheels that contradict each other whichever is left out, m."""

    @property
    def is_dead(self) -> bool:
        """Whether the wheel stood for most of the fault. An encoder may falter before it dies."""
        return self.stood_for > self.lasted / 2

    @property
    def is_sure(self) -> bool:
        """Whether the fault has lasted long enough to be no chance."""
        return self.lasted > _NAMED_AFTER


class _Fit(NamedTuple):
    """A least-squares fit of the twist, without one suspect."""

    twist: Twist
    residual: float
    """The length of the residual, m; infinite if the rest do not determine the twist."""
    is_plausible: bool
    """Whether the suspect stood, as if dead, or turned further than the fit, as if spinning."""


class WheelFaults:
    """Judges each step for a faulty wheel. It has no state: the verdict is passed in and out."""

    def __init__(self, wheels: Sequence[Wheel], lever: float) -> None:
        columns = columns_of(wheels)
        self._rows = np.array([column.row for column in columns]).reshape(-1, len(Twist._fields))
        """M, with the shape (columns, 3)."""
        self._has_encoder = np.array([bool(column.joint) for column in columns], dtype=bool)
        self._half_lever = lever / 2
        self._allowed = allowed_motions(wheels)
        """B, with the shape (3, freedoms): a basis of the twists that the drive can make."""
        self._parities: list[list[float]] = []
        """Rows p with p M B = 0, so that p d is zero for any motion without slip."""
        if wheels:
            left_singular_vectors, _, _ = np.linalg.svd(self._rows.dot(self._allowed))
            _, freedoms = self._allowed.shape
            self._parities = left_singular_vectors[:, freedoms:].T.tolist()

        self._suspects: dict[_Suspect, str] = {}
        """The name of each joint, and of each side that has several."""
        single_joints = [(joint,) for wheel in wheels for joint in wheel.joints]
        whole_sides = [wheel.joints for wheel in wheels if wheel.joints]
        for joints in (*single_joints, *whole_sides):
            suspect = tuple(i for i, column in enumerate(columns) if column.joint in joints)
            self._suspects[suspect] = ' and '.join(joints)

    def judge(
        self,
        before: WheelVerdict,
        nominal: WheelStep,
        gyro_turn: float | None,
        noise: float,
        dt: float,
    ) -> tuple[WheelVerdict, Twist | None]:
        """Return the new verdict, and the nominal twist without the wheel if one is at fault.

        `gyro_turn` is given only where it contradicts the wheels, in their nominal scale, rad.
        A disagreement of the wheels within `noise` is chance, m.
        """
        if before.is_dead and _has_counted(nominal, before.left_out):
            before = WheelVerdict(before.speed)

        parity_residual = [sum(map(mul, parity, nominal.travel)) for parity in self._parities]
        wheels_disagree = math.hypot(*parity_residual) > max(_GROSS_SHARE * nominal.rolled, noise)
        gyro_disagrees = gyro_turn is not None and bool(self._suspects)
        if not wheels_disagree and not gyro_disagrees:
            return _after_no_fault(before, nominal.twist, dt), None

        residual = self._fit(nominal, gyro_turn, left_out=()).residual
        fits = self._explanations(nominal, gyro_turn, residual, wheels_disagree)
        if wheels_disagree and not fits:
            return _after_unexplained_fault(before, nominal.twist, residual, dt), None

        is_only_skid = residual < _LEAST_BLAMED_SHARE * nominal.rolled
        left_out = () if is_only_skid else _blame(before, nominal, fits, dt)
        if not left_out:
            return _after_no_fault(before, nominal.twist, dt), None

        twist = fits[left_out].twist
        lasted = before.lasted + dt if left_out == before.left_out else dt
        has_stood = not _has_counted(nominal, left_out)
        equally_simple = [suspect for suspect in fits if len(suspect) <= len(left_out)]
        verdict = WheelVerdict(
            speed=_smoothed_speed(before.speed, twist, dt),
            left_out=left_out,
            lasted=lasted,
            stood_for=min(before.stood_for + dt, lasted) if has_stood else 0.0,
            is_outvoted=wheels_disagree and len(equally_simple) == 1,
        )
        return verdict, twist

    def notice(self, verdict: WheelVerdict) -> Notice | None:
        """Return the warning for a fault, once it has lasted long enough."""
        if not verdict.is_sure:
            return None
        if not verdict.left_out:
            return wheel_causes.WHEELS_AT_ODDS
        cause = wheel_causes.WHEEL_IS_DEAD if verdict.is_dead else wheel_causes.WHEEL_SPINS
        return cause.about(wheel=self._suspects[verdict.left_out])

    def _explanations(
        self, nominal: WheelStep, gyro_turn: float | None, residual: float, wheels_disagree: bool
    ) -> dict[_Suspect, _Fit]:
        """Return the fit without each suspect whose removal takes away most of the `residual`."""
        fits = {}
        for suspect in self._suspects:
            fit = self._fit(nominal, gyro_turn, suspect)
            if fit.residual < _CLEARLY_BETTER * residual:
                fits[suspect] = fit
        plausible = {suspect: fit for suspect, fit in fits.items() if fit.is_plausible}
        return plausible if wheels_disagree and plausible else fits

    def _fit(self, nominal: WheelStep, gyro_turn: float | None, left_out: _Suspect) -> _Fit:
        """Minimise |d - M B m| over m, without the rows `left_out`. The twist is B m."""
        rows = self._rows.copy()
        travel = np.array(nominal.travel)
        counted = self._has_encoder
        mean_travel = travel[counted].mean()
        if mean_travel:
            # A wheel with no encoder was given a share of the others' mean travel. So it shows
            # only the curve, and its equation is (its row - share * their mean row) twist = 0.
            shares = travel[~counted] / mean_travel
            rows[~counted] -= np.outer(shares, rows[counted].mean(axis=0))
            travel[~counted] = 0.0
        rows = np.delete(rows, left_out, axis=0)
        travel = np.delete(travel, left_out)
        if gyro_turn is not None:  # As a rim's travel, the turn weighs as much as one wheel.
            rows = np.vstack((rows, Twist(forward=0.0, left=0.0, turn=self._half_lever)))
            travel = np.append(travel, gyro_turn * self._half_lever)

        design = rows.dot(self._allowed)
        motion, _, rank, _ = np.linalg.lstsq(design, travel, rcond=None)
        twist = Twist._make(self._allowed.dot(motion).tolist())
        is_determined = rank == len(motion)
        residual = (
            float(np.linalg.norm(travel - design.dot(motion))) if is_determined else math.inf
        )

        own_travel = math.hypot(*(nominal.travel[index] for index in left_out))
        fitted_travel = math.hypot(*self._rows[list(left_out)].dot(twist))
        return _Fit(twist, residual, is_plausible=not own_travel or own_travel > fitted_travel)


def _blame(
    before: WheelVerdict, nominal: WheelStep, fits: Mapping[_Suspect, _Fit], dt: float
) -> _Suspect:
    """Choose among the suspects without which the rest agree; none where that cannot be told."""
    fewest_columns = min(map(len, fits), default=0)
    suspects = [suspect for suspect in fits if len(suspect) == fewest_columns]
    standing = [suspect for suspect in suspects if not _has_counted(nominal, suspect)]
    has_spare_wheel = len(nominal.travel) > 2
    if has_spare_wheel and len(standing) == 1:
        return standing[0]
    if before.left_out in fits:
        return before.left_out
    if not suspects or (before.is_dead and before.is_sure):
        return ()
    if len(suspects) == 1:
        return suspects[0]

    # A robot's speed is continuous, so the right fit is the one that keeps to the speed before.
    def speed_jump(twist: Twist) -> float:
        return math.dist((twist.forward / dt, twist.left / dt), before.speed)

    steadiest = min(suspects, key=lambda suspect: speed_jump(fits[suspect].twist))
    is_clear = speed_jump(fits[steadiest].twist) < _CLEARLY_BETTER * speed_jump(nominal.twist)
    return steadiest if is_clear else ()


def _has_counted(nominal: WheelStep, suspect: _Suspect) -> bool:
    return any(nominal.travel[index] for index in suspect)


def _after_no_fault(before: WheelVerdict, twist: Twist, dt: float) -> WheelVerdict:
    """Return the verdict after a step that shows no fault."""
    speed = _smoothed_speed(before.speed, twist, dt)
    if not before.lasted:
        return WheelVerdict(speed)
    # A dead wheel shows no fault while the robot rests, so only its counting again clears it.
    unseen_for = 0.0 if before.is_dead and before.is_sure else before.unseen_for + dt
    if unseen_for > _FORGOTTEN_AFTER:
        return WheelVerdict(speed)
    return before._replace(speed=speed, unseen_for=unseen_for, residual=0.0)


def _after_unexplained_fault(
    before: WheelVerdict, twist: Twist, residual: float, dt: float
) -> WheelVerdict:
    """Return the verdict after a step in which the wheels disagree whichever is left out."""
    lasted = dt if before.left_out else before.lasted + dt
    return WheelVerdict(_smoothed_speed(before.speed, twist, dt), lasted=lasted, residual=residual)


def _smoothed_speed(speed: Point, twist: Twist, dt: float) -> Point:
    """Return a first-order low-pass filter's speed after one more step, m/s."""
    forward, left = speed
    gain = min(dt / _SPEED_TIME_CONSTANT, 1.0)
    return forward + gain * (twist.forward / dt - forward), left + gain * (twist.left / dt - left)
