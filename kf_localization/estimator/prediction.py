"""The time update of the bank: it moves every hypothesis by one step of dead reckoning.

The step is a twist xi = (forward, left, turn) in the base frame, integrated over the interval.
With arc(xi) for its displacement, and Rot for the 3 x 3 rotation by a pose's own yaw, the model is

    pose in map    <- pose + Grip Rot arc(xi),    Grip = diag(1 - r, 1 - r, 1)
    pose in odom   <- pose + Rot arc(xi)
    other states   <- kept * state, plus dt * rate for those that have a rate

xi depends on the calibration, by the equations in motion/model.py. The slip ratio r is the share
of the travel that the wheels have lost.
`kept` comes from `Layout.drift`. In the shapes below there are h hypotheses and n moving states.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import trail
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import (
    BOTH_POSES_BLOCK,
    FIRST_FREE,
    MAP_X,
    MAP_Y,
    ODOM_POSITION_BLOCK,
    ODOM_X,
    ODOM_Y,
    ODOM_YAW,
    POSE,
    POSITION_BLOCK,
    YAW,
    Layout,
)
from kf_localization.estimator.snapshot import Odometer, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, arc, arc_jacobian

_SWITCHING_PERIOD = 0.29
"""Modes last for seconds, so they are mixed only at about every third step, s."""
_SWITCHING_DIGITS = 2
"""The time since the last mixing is rounded to so many decimals, for its matrix to be cached."""
_WRONG_WAY_TIME = 10.0
"""Twice the mean time for which a robot has kept to a course that may be wrong, s."""

# Both poses are moved at once, by arrays whose second axis is the frame.
_FRAMES = 2
_IN_MAP, _IN_ODOM = range(_FRAMES)
_YAWS = np.array([YAW, ODOM_YAW])
"""The index of each frame's yaw in the state."""
_POSE_SIZE = len(POSE)
_X, _Y, _TURN = range(_POSE_SIZE)
"""The axes of a displacement."""


class LinearisedStep(NamedTuple):
    """One step's motion, linearised at the belief's mean."""

    twist: Twist
    """The twist xi in the base frame, integrated over the step, m and rad."""
    jacobian: Array
    """The twist's Jacobian dxi/dx, (3, n)."""
    noises: Array
    """The twist's covariance under each hypothesis, (h, 3, 3)."""
    rolled: float
    """The distance that the wheels have rolled, m."""
    slip_ratio: int
    """The index of the state r: the share of the travel that was not covered."""


class _PoseMotion(NamedTuple):
    """How a step moves both poses under each hypothesis, with the parts of its Jacobians."""

    moves: Array
    """What is added to the six pose states, (h, 6)."""
    rotations: Array
    """Rot of the pose in `map`, stacked on Rot of the pose in `odom`, (h, 6, 3)."""
    arc_by_twist: Array
    """d arc / dxi, (3, 3)."""
    arc_by_state: Array
    """d arc / dx, (3, n)."""
    grip: Array
    """1 - r, (h, 1)."""
    position_by_slip_ratio: Array
    """The derivative of the position in `map` by r, (h, 2)."""
    yaw_variances: Array
    """The variance of each frame's yaw before the step, (h, 2), rad^2."""


def predict(
    snapshot: Snapshot, step: LinearisedStep, end: float, checked_at: float = -math.inf
) -> None:
    """Predict a snapshot to the time `end`: mix the modes, then x <- f(x) and P <- F P F' + Q.

    `checked_at` is the time of the last position fix, for a step on the wheels. Leave it out for
    one without them: a fix then says too little of the heading to end a wrong one's error.
    """
    layout = snapshot.layout
    belief = snapshot.belief
    dt = end - snapshot.time
    kept, gained = layout.drift(
        belief.P.diagonal(), belief.bank.weights, dt, step.rolled, snapshot.noises
    )

    switched_at = snapshot.odometer.switched_at
    if layout.hypotheses.count > 1 and end - switched_at >= _SWITCHING_PERIOD:
        belief, jump_variances = _mix_modes(layout, belief, end - switched_at)
        gained += jump_variances
        switched_at = end

    motion = _pose_motion(belief, step, linearised_at=snapshot.belief.x)
    means = _predicted_means(layout, belief, motion, kept, dt)
    F = _jacobian(layout, motion, kept, step.slip_ratio, dt)
    Q = _process_noise(motion, step, gained * snapshot.variance_scales, dt, end - checked_at)
    snapshot.transition(means, F, Q, start=belief)

    snapshot.time = end
    points = trail.extended(snapshot.odometer.trail, end, snapshot.odom_pose)
    snapshot.odometer = Odometer(snapshot.odometer.distance + step.rolled, points, switched_at)


def _mix_modes(layout: Layout, belief: Belief, elapsed: float) -> tuple[Belief, Array]:
    """Let modes begin and end over `elapsed` seconds (IMM mixing).

    Also return the variances, (h, n), that states gain from the episodes which have begun.
    """
    transition = layout.hypotheses.transition(round(elapsed, _SWITCHING_DIGITS))
    mixed, shares = belief.switched(transition)
    return mixed, layout.jumps(shares)


def _pose_motion(belief: Belief, step: LinearisedStep, linearised_at: Array) -> _PoseMotion:
    """Work out how the step moves both poses under each hypothesis.

    The twist was made once, with the calibration of the mean x. In `map`, hypothesis i corrects
    it to first order for its own state x_i. In `odom` all of them take the mean's motion.

        arc_i = arc(xi) + (d arc / dx) (x_i - x)
    """
    _, means, covariances = belief.bank
    count = len(means)
    arc_by_twist = np.array(arc_jacobian(0.0, step.twist))
    arc_by_state = arc_by_twist.dot(step.jacobian)
    arcs = np.empty((count, _FRAMES, _POSE_SIZE))
    arcs[:] = arc(step.twist)
    arcs[:, _IN_MAP] += (means - linearised_at).dot(arc_by_state.T)

    yaws = means.take(_YAWS, axis=1)
    sines = np.sin(yaws)
    rotations = np.zeros((count, _FRAMES, _POSE_SIZE, _POSE_SIZE))
    rotations[..., _X, _X] = rotations[..., _Y, _Y] = np.cos(yaws)
    rotations[..., _X, _Y] = -sines
    rotations[..., _Y, _X] = sines
    rotations[..., _TURN, _TURN] = 1.0

    moves = (rotations @ arcs[..., None]).reshape(count, -1)
    position_by_slip_ratio = -moves[:, POSITION_BLOCK]
    grip = 1 - means[:, step.slip_ratio, None]
    moves[:, POSITION_BLOCK] *= grip
    return _PoseMotion(
        moves=moves,
        rotations=rotations.reshape(count, -1, _POSE_SIZE),
        arc_by_twist=arc_by_twist,
        arc_by_state=arc_by_state,
        grip=grip,
        position_by_slip_ratio=position_by_slip_ratio,
        yaw_variances=covariances[:, _YAWS, _YAWS],
    )


def _predicted_means(
    layout: Layout, belief: Belief, motion: _PoseMotion, kept: Array, dt: float
) -> Array:
    """Return f(x) for each hypothesis, (h, n)."""
    means: Array = belief.bank.means * kept
    means[:, BOTH_POSES_BLOCK] += motion.moves
    for rate, state in layout.rates:
        means[:, state] += dt * means[:, rate]
    return means


def _jacobian(
    layout: Layout, motion: _PoseMotion, kept: Array, slip_ratio: int, dt: float
) -> Array:
    """Return F = df/dx for each hypothesis, (h, n, n).

    Its blocks are these:

        each state by itself          kept
        poses by the calibration      Rot (d arc / dx), times the grip for the position in `map`
        position in `map` by r        -Rot arc
        each position by its yaw      (-dy, dx), where (dx, dy) is that position's move
        a state by its rate           dt kept

    The yaw's block is divided by the yaw's sigma once that is over 1 rad. However wrong the
    heading is, a step cannot move the error by much more than its own length.
    """
    count, size = kept.shape
    F = np.zeros((count, size, size))
    _diagonals(F)[:] = kept

    F[:, BOTH_POSES_BLOCK] += motion.rotations @ motion.arc_by_state
    F[:, POSITION_BLOCK, FIRST_FREE:] *= motion.grip[..., None]
    F[:, POSITION_BLOCK, slip_ratio] = motion.position_by_slip_ratio

    saturation = np.sqrt(np.maximum(motion.yaw_variances, 1.0))
    levers = motion.moves.reshape(count, _FRAMES, _POSE_SIZE) / saturation[..., None]
    F[:, MAP_X, YAW] = -levers[:, _IN_MAP, _Y]
    F[:, MAP_Y, YAW] = levers[:, _IN_MAP, _X]
    F[:, ODOM_X, ODOM_YAW] = -levers[:, _IN_ODOM, _Y]
    F[:, ODOM_Y, ODOM_YAW] = levers[:, _IN_ODOM, _X]

    for rate, state in layout.rates:
        F[:, state, rate] = dt * kept[:, rate]
    return F


def _process_noise(
    motion: _PoseMotion, step: LinearisedStep, gained: Array, dt: float, unchecked_for: float
) -> Array:
    """Return Q for each hypothesis, (h, n, n).

    The poses get the twist's covariance U as W U W', with W = Rot (d arc / dxi). That also
    correlates `map` with `odom`. Every other state gets the variance that it has `gained`.

    An uncertain heading gives a further error that no Jacobian shows. With a yaw error e of the
    variance s^2, the robot makes good only E[cos e] = exp(-s^2 / 2) of its way. At the speed v it
    falls short by v t (1 - exp(-s^2 / 2)) in the time t. In one step, the square of that grows by

        2 t v^2 dt (1 - exp(-s^2 / 2))^2

    which is added on both axes. 2 t is `_WRONG_WAY_TIME`, or less in `map` if the last position
    fix was only `unchecked_for` seconds ago.
    """
    count, size = gained.shape
    Q = np.zeros((count, size, size))
    variances = _diagonals(Q)
    variances[:] = gained

    W = motion.rotations @ motion.arc_by_twist
    Q[:, BOTH_POSES_BLOCK, BOTH_POSES_BLOCK] = W @ step.noises @ W.swapaxes(1, 2)

    if dt > 0:
        time_in_map = min(2 * unchecked_for, _WRONG_WAY_TIME)
        growth = np.array((time_in_map, _WRONG_WAY_TIME)) * (step.rolled**2 / dt)
        shortfall_variances = growth * np.expm1(motion.yaw_variances / -2) ** 2
        variances[:, POSITION_BLOCK] += shortfall_variances[:, _IN_MAP, None]
        variances[:, ODOM_POSITION_BLOCK] += shortfall_variances[:, _IN_ODOM, None]
    return Q


def _diagonals(matrices: Array) -> Array:
    """Return the diagonals of a stack of matrices, as a view through which they can be written."""
    view: Array = np.einsum('hii->hi', matrices)
    return view
