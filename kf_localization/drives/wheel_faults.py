"""Finds the one wheel that makes the others and the gyro disagree, and does without it."""

import math
from typing import NamedTuple

from kf_localization.drives.kinematics import Kinematics
from kf_localization.drives.wheel_log import Span
from kf_localization.estimator.outcome import Notice, Role
from kf_localization.models.planar import Point, Twist

_GROSS = 0.3
"""Of the distance rolled. A smaller error is skid, which all wheels share."""
_CLEARLY_STEADIER = 0.4
"""Without the wheel at fault, the speed changes by less than this share of the error's effect."""
_NAMED_AFTER = 1.5
"""A shorter fault is a bump or a slip, and no news, s."""
_FORGOTTEN_AFTER = 0.5
_SPEED_MEMORY = 0.2


class WheelVerdict(NamedTuple):
    """What is remembered from step to step."""

    speed: Point = (0.0, 0.0)
    """Forward and left of late, by the wheels that were believed."""
    wheel: int | None = None
    lasted: float = 0.0
    unseen_for: float = 0.0
    dead: bool = False
    """Whether the wheel has not counted at all since it came under suspicion."""

    @property
    def is_sure(self) -> bool:
        """Whether the fault has lasted long enough to be no chance."""
        return self.wheel is not None and self.lasted > _NAMED_AFTER


def wheel_notice(name: str, dead: bool) -> Notice:
    """Word the warning for a wheel that is left out."""
    if dead:
        text, remedy = 'does not count while the robot moves', 'Check its encoder and cable'
    else:
        text, remedy = 'turns without moving the robot that way', 'Check its grip and its hub'
    return Notice(
        'wheel', f'the wheel {name} {text}, so the others are used. {remedy}', Role.SYMPTOM
    )


class WheelFaults:
    """A robot's speed does not jump, so the wheel at fault is the one that makes it seem to."""

    def __init__(self, kinematics: Kinematics, names: list[str]) -> None:
        self._kinematics, self._names = kinematics, names

    def judge(
        self, before: WheelVerdict, span: Span, missed_turn: float, skidding: bool, dt: float
    ) -> tuple[WheelVerdict, Twist | None]:
        """Return the new verdict, and the nominal twist without the wheel if one is at fault."""
        if before.dead and before.wheel is not None and span.travel[before.wheel]:
            before = WheelVerdict(before.speed)
        if not any(self._names) or not (missed_turn or skidding):
            unseen_for = 0.0 if before.dead and before.is_sure else before.unseen_for + dt
            speed = _followed(before.speed, span.twist, dt)
            if before.wheel is None or unseen_for > _FORGOTTEN_AFTER:
                return WheelVerdict(speed), None
            return before._replace(speed=speed, unseen_for=unseen_for), None
        options = self._without_each(span, missed_turn, skidding)

        def jump(twist: Twist) -> float:
            return math.dist((twist.forward / dt, twist.left / dt), before.speed)

        wheel = min(options, key=lambda index: jump(options[index]), default=None)
        standing = [index for index in options if not span.travel[index]]
        if len(span.travel) > 2 and len(standing) == 1:
            wheel = standing[0]
        elif before.wheel in options:
            wheel = before.wheel
        elif before.dead and before.is_sure:
            return before._replace(speed=_followed(before.speed, span.twist, dt)), None
        elif wheel is None or jump(options[wheel]) > _CLEARLY_STEADIER * jump(span.twist):
            return WheelVerdict(_followed(before.speed, span.twist, dt)), None
        assert wheel is not None
        same = wheel == before.wheel
        dead = not span.travel[wheel] and (before.dead or not same or before.lasted <= dt * 1.5)
        speed = _followed(before.speed, options[wheel], dt)
        return WheelVerdict(speed, wheel, before.lasted * same + dt, 0.0, dead), options[wheel]

    def notice(self, verdict: WheelVerdict) -> Notice | None:
        """Name the wheel, once that is sure."""
        if not verdict.is_sure or verdict.wheel is None:
            return None
        return wheel_notice(self._names[verdict.wheel], verdict.dead)

    def _without_each(self, span: Span, missed_turn: float, skidding: bool) -> dict[int, Twist]:
        """Return the twist for each wheel whose error alone would explain the disagreement."""
        options = {}
        for wheel, (forward, left, turn) in enumerate(self._kinematics.columns):
            if not self._names[wheel]:
                continue
            if skidding:
                error = -span.mismatch / self._kinematics.mismatch_weights[wheel]
            else:
                error = missed_turn / turn
            if abs(error) > _GROSS * span.rolled and error * turn * missed_turn >= 0:
                seen = span.twist
                options[wheel] = Twist(
                    seen.forward + forward * error,
                    seen.left + left * error,
                    seen.turn + turn * error,
                )
        return options


def _followed(speed: Point, twist: Twist, dt: float) -> Point:
    share = min(dt / _SPEED_MEMORY, 1.0)
    return (
        speed[0] + share * (twist.forward / dt - speed[0]),
        speed[1] + share * (twist.left / dt - speed[1]),
    )
