"""One spell without the wheels: what is remembered of it, and how it begins and ends."""

import math
from typing import NamedTuple

from kf_localization.drives.motion import COASTED, SPEED
from kf_localization.estimator.snapshot import Memory, Snapshot

HALTED, SURE_OF_IT = 0.04, 0.08
"""A speed that is as small as the first, with no larger error than the second, is none, m/s."""
SETTING_OFF = 0.5
"""The speed of a robot that only the other sensors have seen leave, m/s."""
SIDE_SLIP = 0.03
"""Of a robot that cannot drive sideways, m/s."""


class Coast(NamedTuple):
    """Its state."""

    since: float
    is_halted: bool
    moved_at: float = -math.inf
    """When it was last seen to move."""
    top_speed: float = 0.0
    turn_was_seen: bool = False


COAST = Memory[Coast | None](None, outlasts_new_pose=True)
FIRST_HEADING = Memory[tuple[float, float, float] | None](None)
"""At its start: the yaw in the map with its variance, and that in `odom`."""


def velocity_of(snapshot: Snapshot) -> complex:
    """Return the coasting velocity in the base frame."""
    return complex(*snapshot.belief.values[SPEED : SPEED + 2])


def set_off(snapshot: Snapshot, velocity: complex, forward: float, left: float) -> None:
    """Have a coasting robot move at a velocity with these variances."""
    coast = COAST.get(snapshot)
    assert coast
    snapshot.forget({SPEED: (velocity.real, forward), SPEED + 1: (velocity.imag, left)})
    top_speed = max(abs(velocity), HALTED)
    COAST.set(
        snapshot, coast._replace(is_halted=False, moved_at=snapshot.time, top_speed=top_speed)
    )


def begin(snapshot: Snapshot, coast: Coast) -> None:
    """Leave the wheels."""
    heading = snapshot.pose[2], snapshot.belief.variances[2], snapshot.local_pose[2]
    FIRST_HEADING.set(snapshot, heading if snapshot.located else None)
    COAST.set(snapshot, coast)
    snapshot.coasting = True


def end(snapshot: Snapshot) -> None:
    """Go back to the wheels."""
    COAST.clear(snapshot)
    snapshot.coasting = False
    snapshot.forget(dict.fromkeys(range(SPEED, COASTED + 2), (0.0, 0.0)))
