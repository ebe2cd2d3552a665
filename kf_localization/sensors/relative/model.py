"""What a sensor of motion should read: the pose now, against a copy of the pose at its start."""

import cmath
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import Linearisation
from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import wrap
from kf_localization.models.spatial import Vector

WINDOW = 0.29
"""Messages are gathered for this long, since single steps cost more than they tell, s."""
ERRORS = 'scale', 'mount_yaw', 'mount_x', 'mount_y', 'veer'


class SensorStep(NamedTuple):
    """How a point of the robot has moved, along the base frame's axes as they were at `since`."""

    time: float
    since: float
    step: Vector
    turn: float
    variances: Vector
    """Forward, left and turn; infinite for what is not measured."""
    mount: Vector = (0.0, 0.0, 0.0)
    is_unturned: bool = False
    """Whether the step was added up without the turn, which the sensor does not know."""
    shifts: tuple[Shift, Shift] = (Shift(), Shift())
    """At its start and at its end. The updater fills them in."""

    @property
    def axes(self) -> list[int]:
        """Those that are measured."""
        return [axis for axis, variance in enumerate(self.variances) if variance < np.inf]


class MotionModel:
    """With `in_the_map`, the step is east and north, and has none of the sensor's own errors."""

    def __init__(self, name: str, layout: Layout, in_the_map: bool) -> None:
        self.start = layout.index[f'{name}.start_x']
        self.offset = layout.index[f'{name}.time_offset']
        self._errors = [] if in_the_map else [layout.index[f'{name}.{each}'] for each in ERRORS]

    def linearise(self, belief: Belief, sensed: SensorStep) -> Linearisation:
        """Compare a step with what the belief expects."""
        x, start, (early, late) = belief.values, self.start, sensed.shifts
        before, by_start, early_slope = early.apply(x[start : start + 3], x[self.offset])
        after, by_end, late_slope = late.apply(x, x[self.offset])
        scale, askew, *misplaced, veer = [x[i] for i in self._errors] or (1, 0, 0, 0, 0)
        lever = complex(*sensed.mount[:2]) + complex(*misplaced)
        then, now = cmath.exp(1j * before[2]), cmath.exp(1j * after[2])
        moved = complex(after[0] - before[0], after[1] - before[1]) + lever * (now - then)
        frame = cmath.exp(-1j * askew) / then if self._errors else 1.0
        step = moved * frame
        # Each column is the step's slope: by the pose before, by that after, and by the errors.
        turning = -1j * (lever * then * frame + step * bool(self._errors))
        swing = (now - then) * frame
        slopes = np.array(
            [-frame, -1j * frame, turning, frame, 1j * frame, 1j * lever * now * frame]
        )
        if self._errors:
            slopes = np.append(slopes, (0, -1j * step, swing, 1j * swing, 0))
        J = np.array([scale * slopes.real, scale * slopes.imag, veer * slopes.real])
        J[2, 2] -= 1
        J[2, 5] += 1
        H = np.zeros((3, len(x)))
        H[:, start : start + 3], H[:, :3] = J[:, :3].dot(by_start), J[:, 3:6].dot(by_end)
        H[:, self.offset] = J[:, :6].dot((*early_slope, *late_slope))
        if self._errors:
            J[:2, 6], J[2, 10] = (step.real, step.imag), step.real
            H[:, self._errors] = J[:, 6:]
        residual = np.array(
            (
                sensed.step[0] - scale * step.real,
                sensed.step[1] - scale * step.imag,
                wrap(sensed.turn - after[2] + before[2] - veer * step.real),
            )
        )
        axes = sensed.axes
        return Linearisation(
            residual[axes], H[axes], np.diag(sensed.variances)[np.ix_(axes, axes)]
        )
