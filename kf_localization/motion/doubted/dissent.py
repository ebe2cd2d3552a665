"""What a lone witness does when it contradicts the wheels: it widens the ellipse, and no more.

It takes two witnesses to overrule the wheels. One alone may just as well be the one that is wrong.
"""

import cmath
from collections.abc import Mapping
from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot

CHECKED_FOR = 1.7
"""For how long a sensor's correction speaks for the pose, s. Most give one a second or more."""
_CHANCE = 0.25
"""That the witness is right. With this much of the difference, the 95 % ellipse holds both."""
NAMED_AFTER, NAMED_AT = 2.5, 0.5
"""A disagreement that is shorter, s, or smaller, m, is a kerb or a bump."""


class Dissent(NamedTuple):
    """One witness's running disagreement with the wheels."""

    since: float
    time: float
    missed: complex = 0j
    """What the wheels have missed by its account, in `odom`, m."""
    missed_turn: float = 0.0
    speed: float = 0.0
    """By which the two differ at present, m/s."""


_DISSENT = Memory[Mapping[str, Dissent]]({}, outlasts_new_pose=True)


def object_to_the_wheels(
    snapshot: Snapshot, witness: str, missed: complex, missed_turn: float = 0.0
) -> Dissent:
    """Take what the wheels have missed since a witness last spoke, in the base frame."""
    before = _DISSENT.get(snapshot).get(witness, Dissent(snapshot.time, snapshot.time))
    total = before.missed + missed * cmath.exp(1j * snapshot.odom_pose[2])
    turn = before.missed_turn + missed_turn
    if is_checked(snapshot):  # A position sensor decides between the two.
        total, turn = 0j, 0.0
    # A steady difference adds up, so its variance grows with its square.
    snapshot.widen_pose(
        _CHANCE * max(abs(total) ** 2 - abs(before.missed) ** 2, 0.0),
        _CHANCE * max(turn**2 - before.missed_turn**2, 0.0),
        in_odom=True,
    )
    speed = abs(missed) / max(snapshot.time - before.time, 0.1)
    after = Dissent(before.since, snapshot.time, total, turn, speed)
    _DISSENT.set(snapshot, {**_DISSENT.get(snapshot), witness: after})
    return after


def withdraw(snapshot: Snapshot, witness: str) -> None:
    """Note that a witness agrees with the wheels again."""
    _DISSENT.set(snapshot, {k: v for k, v in _DISSENT.get(snapshot).items() if k != witness})


def standing(snapshot: Snapshot) -> Mapping[str, Dissent]:
    """Return the dissent of the witnesses that are still heard."""
    found = _DISSENT.get(snapshot)
    return found and {k: v for k, v in found.items() if snapshot.time - v.time < CHECKED_FOR}


def is_checked(snapshot: Snapshot) -> bool:
    """Tell whether a sensor has lately corrected the position."""
    return snapshot.time - snapshot.checks.position < CHECKED_FOR


def has_lasted(dissent: Dissent) -> bool:
    """Tell whether a disagreement is worth a warning."""
    return dissent.time - dissent.since > NAMED_AFTER and abs(dissent.missed) > NAMED_AT
