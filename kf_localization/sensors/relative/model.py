"""The measurement model of a sensor of motion, by stochastic cloning.

A step measures the difference of two poses. So the state holds a copy, or *clone*, of the pose at
the step's start, which stays correlated with the present pose.

Vectors in the plane are complex numbers x + iy. Multiplying by exp(i a) turns one by the angle a.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import POSE_BLOCK, YAW, Layout
from kf_localization.estimator.parts import Linearisation
from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import wrap
from kf_localization.models.spatial import Vector

WINDOW = 0.29
"""Messages are gathered for this long, since single steps cost more than they tell, s."""
STEP_AXES = FORWARD, LEFT, TURN = 0, 1, 2
"""The rows of a step. For a sensor that measures in the map, the first two are east and north."""


class SensorStep(NamedTuple):
    """How a point of the robot has moved, along the base frame's axes as they were at `since`."""

    time: float
    since: float
    step: Vector
    """The point's travel forward, left and up, m."""
    turn: float
    """The robot's turn, rad."""
    variances: Vector
    """Those of `STEP_AXES`, in m^2 and rad^2; infinite for what is not measured."""
    mount: Vector = (0.0, 0.0, 0.0)
    """The point's place in the base frame, m."""
    is_unturned: bool = False
    """Whether the step was added up without the turn, which the sensor does not know."""
    shifts: tuple[Shift, Shift] = (Shift(), Shift())
    """The motion over the time offset, at its start and at its end. The updater fills them in."""

    @classmethod
    def start_at(cls, time: float) -> 'SensorStep':
        """Return a step that measures nothing, and only has the pose cloned for the next one."""
        return cls(time, time, (0.0, 0.0, 0.0), 0.0, (math.inf, math.inf, math.inf))

    @property
    def axes(self) -> list[int]:
        """Those of `STEP_AXES` that are measured."""
        return [axis for axis in STEP_AXES if self.variances[axis] < math.inf]


class _OwnErrors(NamedTuple):
    """The indices of the states for the errors of a sensor that measures in its own frame."""

    scale: int
    mount_yaw: int
    mount_x: int
    mount_y: int
    veer: int


class MotionModel:
    """Predicts a `SensorStep` from the clone and the present pose.

    Let (p0, yaw0) be the clone and (p1, yaw1) the present pose, both in the map and carried on
    by the sensor's time offset. The sensor is at `lever` in the base frame, which is its mounting
    plus the error (mount_x, mount_y). Then:

        to_sensor = exp(-i (yaw0 + mount_yaw))
        travel    = to_sensor (p1 - p0 + lever (exp(i yaw1) - exp(i yaw0)))

        forward + i left = scale travel
        turn             = yaw1 - yaw0 + veer Re(travel)

    A sensor that measures `in_the_map` gives east and north, and has no errors of its own. For
    it, to_sensor and scale are 1, and veer is 0.
    """

    def __init__(self, name: str, layout: Layout, in_the_map: bool) -> None:
        index = layout.index
        self.clone = slice(index[f'{name}.start_x'], index[f'{name}.start_yaw'] + 1)
        """Where the clone's x, y and yaw are in the state."""
        self.time_offset = index[f'{name}.time_offset']
        self._errors: _OwnErrors | None = None
        if not in_the_map:
            self._errors = _OwnErrors._make(index[f'{name}.{each}'] for each in _OwnErrors._fields)

    def linearise(self, belief: Belief, sensed: SensorStep) -> Linearisation:
        """Compare a step with what the belief expects. There is a row for each measured axis."""
        x = belief.values
        errors = self._errors
        offset = x[self.time_offset]
        start_shift, end_shift = sensed.shifts
        start, start_by_clone, start_by_offset = start_shift.apply(x[self.clone], offset)
        end, end_by_pose, end_by_offset = end_shift.apply(x[POSE_BLOCK], offset)
        east0, north0, yaw0 = start
        east1, north1, yaw1 = end
        facing0 = cmath.exp(1j * yaw0)
        facing1 = cmath.exp(1j * yaw1)

        # The prediction.
        mount_x, mount_y, _ = sensed.mount
        lever = complex(mount_x, mount_y)
        to_sensor = 1 + 0j
        scale = 1.0
        veer = 0.0
        if errors:
            lever += complex(x[errors.mount_x], x[errors.mount_y])
            to_sensor = cmath.exp(-1j * x[errors.mount_yaw]) / facing0
            scale = x[errors.scale]
            veer = x[errors.veer]
        travel = to_sensor * (
            complex(east1 - east0, north1 - north0) + lever * (facing1 - facing0)
        )
        turn = yaw1 - yaw0 + veer * travel.real

        # The travel's Jacobians by the two poses, each by east, north and yaw.
        travel_by_yaw0 = -1j * to_sensor * lever * facing0
        travel_by_yaw1 = 1j * to_sensor * lever * facing1
        if errors:  # The sensor's axes turn with the start pose.
            travel_by_yaw0 -= 1j * travel
        travel_by_start = np.array([-to_sensor, -1j * to_sensor, travel_by_yaw0])
        travel_by_end = np.array([to_sensor, 1j * to_sensor, travel_by_yaw1])

        # The chain rule gives the Jacobians of the travel and of yaw1 - yaw0 by the state.
        travel_by_state = np.zeros(len(x), dtype=complex)
        travel_by_state[self.clone] = travel_by_start.dot(start_by_clone)
        travel_by_state[POSE_BLOCK] = travel_by_end.dot(end_by_pose)
        travel_by_state[self.time_offset] = travel_by_start.dot(start_by_offset)
        travel_by_state[self.time_offset] += travel_by_end.dot(end_by_offset)
        if errors:
            travel_by_lever = to_sensor * (facing1 - facing0)
            travel_by_state[errors.mount_x] = travel_by_lever
            travel_by_state[errors.mount_y] = 1j * travel_by_lever
            travel_by_state[errors.mount_yaw] = -1j * travel
        yaw_change_by_state = np.zeros(len(x))
        yaw_change_by_state[self.clone] -= start_by_clone[YAW]
        yaw_change_by_state[POSE_BLOCK] = end_by_pose[YAW]
        yaw_change_by_state[self.time_offset] = end_by_offset[YAW] - start_by_offset[YAW]

        H = np.empty((len(STEP_AXES), len(x)))
        H[FORWARD] = scale * travel_by_state.real
        H[LEFT] = scale * travel_by_state.imag
        H[TURN] = yaw_change_by_state + veer * travel_by_state.real
        if errors:
            H[FORWARD, errors.scale] = travel.real
            H[LEFT, errors.scale] = travel.imag
            H[TURN, errors.veer] = travel.real

        forward, left, _ = sensed.step
        residual = np.array(
            [forward - scale * travel.real, left - scale * travel.imag, wrap(sensed.turn - turn)]
        )
        axes = sensed.axes
        R = np.diag([sensed.variances[axis] for axis in axes])
        return Linearisation(residual[axes], H[axes], R)
