"""What one sensor does when it contradicts the wheels: it widens the ellipse, and no more.

It takes two sensors to overrule the wheels. One alone may just as well be the one that is wrong.
Vectors in the plane are complex numbers, x + iy.
"""

import cmath
from collections.abc import Mapping
from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot

CHECKED_FOR = 1.7
"""For how long a sensor's last correction or dissent holds, s. Most come at 1 Hz or faster."""
WARNING_DURATION = 2.5
"""A disagreement with the wheels gets a warning after this long, s. A shorter one is a kerb."""
WARNING_DISTANCE = 0.5
"""It must also have added up to this distance, m. A smaller one is a bump."""
_CHANCE_OF_BEING_RIGHT = 0.25
"""The weight of the sensor's account. It puts that at two sigmas, inside the 95 % ellipse."""
_SHORTEST_INTERVAL = 0.1
"""The least time over which a missed distance is turned into a speed, s. A first has none."""


class Dissent(NamedTuple):
    """One sensor's running disagreement with the wheels."""

    since: float
    """When the disagreement began."""
    time: float
    """When the sensor last objected."""
    missed: complex = 0j
    """The travel that the wheels have missed by the sensor's account, in `odom`, m."""
    missed_turn: float = 0.0
    """The turn that they have missed, rad."""
    speed: float = 0.0
    """The speed by which sensor and wheels differ at present, m/s."""


_DISSENT = Memory[Mapping[str, Dissent]]({}, outlasts_new_pose=True)
"""By the sensor's name."""


def contradict_wheels(
    snapshot: Snapshot, sensor: str, missed: complex, missed_turn: float = 0.0
) -> Dissent:
    """Add what the wheels have missed since a sensor last objected, given in the base frame.

    With d the sum so far, the position's variance on each axis is to hold a share of |d|^2. So it
    gains that share of the growth of |d|^2, in the map and in `odom`, and the yaw's does likewise.
    """
    dissents = _DISSENT.get(snapshot)
    before = dissents.get(sensor, Dissent(since=snapshot.time, time=snapshot.time))
    if is_checked(snapshot):  # A position sensor decides between the two.
        total = 0j
        total_turn = 0.0
    else:
        _, _, odom_yaw = snapshot.odom_pose
        total = before.missed + missed * cmath.exp(1j * odom_yaw)
        total_turn = before.missed_turn + missed_turn
    snapshot.widen_pose(
        _CHANCE_OF_BEING_RIGHT * max(abs(total) ** 2 - abs(before.missed) ** 2, 0.0),
        _CHANCE_OF_BEING_RIGHT * max(total_turn**2 - before.missed_turn**2, 0.0),
        in_odom=True,
    )
    after = Dissent(
        since=before.since,
        time=snapshot.time,
        missed=total,
        missed_turn=total_turn,
        speed=abs(missed) / max(snapshot.time - before.time, _SHORTEST_INTERVAL),
    )
    _DISSENT.set(snapshot, {**dissents, sensor: after})
    return after


def withdraw(snapshot: Snapshot, sensor: str) -> None:
    """Note that a sensor agrees with the wheels again. The covariance keeps what it has gained."""
    dissents = _DISSENT.get(snapshot)
    if sensor in dissents:
        _DISSENT.set(snapshot, {name: each for name, each in dissents.items() if name != sensor})


def standing(snapshot: Snapshot) -> Mapping[str, Dissent]:
    """Return the dissent of each sensor that has objected lately and not withdrawn, by name."""
    dissents = _DISSENT.get(snapshot)
    if not dissents:
        return dissents
    now = snapshot.time
    return {name: each for name, each in dissents.items() if now - each.time < CHECKED_FOR}


def is_checked(snapshot: Snapshot) -> bool:
    """Tell whether a sensor has lately corrected the position."""
    return snapshot.time - snapshot.checks.position < CHECKED_FOR


def has_lasted(dissent: Dissent) -> bool:
    """Tell whether a disagreement is long and large enough for a warning."""
    return (
        dissent.time - dissent.since > WARNING_DURATION and abs(dissent.missed) > WARNING_DISTANCE
    )
