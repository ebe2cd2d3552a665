"""One model of a wheel, of which every drive that is read from joints is a list.

Each wheel gives one or two columns: distances that are linear in the body's twist. A steered
wheel gives its travel along x and along y, so the kinematics do not change as it steers.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.drives.kinematics import Kinematics
from kf_localization.errors import InputError
from kf_localization.models.planar import Pose

_NEGLIGIBLE = 1e-9


class Wheel(NamedTuple):
    """Its place is in the base frame, m."""

    joints: tuple[str, ...]
    """Those that turn with it, as on one side of a skid steer. None if it has no encoder."""
    x: float
    y: float
    direction: float = 0.0
    """In which it rolls, unless it is steered, rad."""
    steering: str = ''
    rollers: float | None = None
    """Rim travel for 1 m to its left: 0 for an omni wheel, 1 or -1 for a mecanum one.

    A wheel with no rollers cannot move to its left.
    """

    def along(self, direction: float) -> Pose:
        """Return its travel in a direction, for 1 m forward, 1 m to the left and 1 rad."""
        c, s = math.cos(direction), math.sin(direction)
        return c, s, s * self.x - c * self.y

    @property
    def rows(self) -> list[Pose]:
        """What each of its columns reads, in the terms of `along`."""
        if self.steering:
            return [self.along(0.0)] * bool(self.joints) + [self.along(math.pi / 2)]
        ahead, aside = self.along(self.direction), self.along(self.direction + math.pi / 2)
        x, y, turn = (a + (self.rollers or 0.0) * b for a, b in zip(ahead, aside, strict=True))
        return [(x, y, turn)] * bool(self.joints)


def kinematics_of(wheels: Sequence[Wheel], lever: float) -> Kinematics:
    """Fit the body's motion to the wheels by least squares, within what fixed wheels allow."""
    rows = np.array([row for wheel in wheels for row in wheel.rows])
    gripping = [each for each in wheels if each.rollers is None and not each.steering]
    barred = [(0.0, 0.0, 0.0), *(each.along(each.direction + math.pi / 2) for each in gripping)]
    _, sizes, axes = np.linalg.svd(np.array(barred))
    allowed = axes[int((sizes > _NEGLIGIBLE).sum()) :].T
    seen = rows.dot(allowed)
    if np.linalg.matrix_rank(seen, 1e-3 * min(lever, 1.0)) < allowed.shape[1]:
        raise InputError(
            'the wheels under drive cannot observe every way in which the robot can move.'
            ' Check their number, and the lengths that place them'
        )
    columns = allowed.dot(np.linalg.pinv(seen)).T
    spare = np.linalg.svd(seen)[0][:, allowed.shape[1] :].T
    mismatch = np.zeros(0)
    if 0 < len(spare) <= 2:  # A fault then shows, and the robot's own speed tells whose it is.
        mismatch = spare.T.dot(spare[:, np.argmax(np.abs(spare).sum(axis=0) > _NEGLIGIBLE)])
        mismatch *= np.linalg.norm(columns[:, 0]) / np.linalg.norm(mismatch)
    return Kinematics([_tidy(each) for each in columns], lever, _tidy(mismatch))


def _tidy(values: Iterable[float]) -> tuple[float, ...]:
    """Remove rounding errors, so that equal wheels give exactly no turn."""
    return tuple(float(f'{each:.12g}') if abs(each) > _NEGLIGIBLE else 0.0 for each in values)
