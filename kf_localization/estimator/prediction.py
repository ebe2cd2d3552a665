"""Moves every hypothesis by one step of dead reckoning."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import trail
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.layout import FIRST_FREE
from kf_localization.estimator.snapshot import Odometer, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, arc, arc_jacobian

_SWITCHING_PERIOD = 0.29
"""Modes last for seconds, so they need not be switched at every step, s."""
_WRONG_WAY_TIME = 10.0
"""For about how long a robot keeps its course, and so adds up the error of a wrong one, s."""


class LinearisedStep(NamedTuple):
    """One step's motion, linearised at the belief's mean."""

    twist: Twist
    by_state: Array
    """The twist's Jacobian."""
    noises: Array
    """The twist's covariance under each hypothesis."""
    rolled: float
    lost: int
    """The state that holds the share of the travel that was not covered. `odom` ignores it."""


def predict(
    snapshot: Snapshot, step: LinearisedStep, end: float, checked_at: float = -math.inf
) -> None:
    """Predict to `end`. `odom` takes the mean motion under every hypothesis.

    `checked_at` is the time of the last position, for a step on the wheels. Without those, a
    position says too little of the heading to end the error that a wrong one gives.
    """
    layout, belief = snapshot.layout, snapshot.belief
    kept, gained = layout.drift(
        belief.P.diagonal(),
        belief.bank.weights,
        end - snapshot.time,
        step.rolled,
        snapshot.noises,
    )
    mean, count, (distance, points, switched_at) = (
        belief.x,
        layout.hypotheses.count,
        snapshot.odometer,
    )
    if count > 1 and end - switched_at >= _SWITCHING_PERIOD:
        transition = layout.hypotheses.transition(round(end - switched_at, 2))
        belief, shares = belief.switched(transition)
        gained += layout.jumps(shares)
        switched_at = end
    means = belief.bank.means

    to_step = np.array(arc_jacobian(0.0, step.twist))
    by_state = to_step.dot(step.by_state)
    # The first index is the hypothesis, the second the pose: in the map, and in `odom`.
    steps = np.empty((count, 2, 3, 1))
    steps[..., 0] = arc(step.twist)
    steps[:, 0, :, 0] += (means - mean).dot(by_state.T)
    yaws = means[:, YAW : YAW + 4 : 3]
    rotations: Array = np.zeros((count, 2, 3, 3))
    rotations[..., 0, 0] = rotations[..., 1, 1] = np.cos(yaws)
    rotations[..., 1, 0] = sines = np.sin(yaws)
    rotations[..., 0, 1], rotations[..., 2, 2] = -sines, 1.0
    moves = (rotations @ steps).reshape(count, 6)
    rotations = rotations.reshape(count, 6, 3)

    F, Q = np.zeros(belief.bank.covariances.shape), np.zeros(belief.bank.covariances.shape)
    diagonal = slice(None, None, layout.size + 1)
    F.reshape(count, -1)[:, diagonal], Q.reshape(count, -1)[:, diagonal] = (
        kept,
        gained * snapshot.variance_scales,
    )
    F[:, :6] += rotations @ by_state
    grip = 1 - means[:, step.lost, None]
    F[:, :2, FIRST_FREE:] *= grip[..., None]
    F[:, :2, step.lost] = -moves[:, :2]
    moves[:, :2] *= grip
    # However wrong the heading is, a step cannot move the error by much more than its own length.
    spread = belief.bank.covariances.diagonal(0, 1, 2)[:, YAW : YAW + 4 : 3]
    arms = moves.reshape(count, 2, 3) / np.sqrt(np.maximum(spread, 1.0))[..., None]
    F[:, 0, 2], F[:, 1, 2] = -arms[:, 0, 1], arms[:, 0, 0]
    F[:, 3, 5], F[:, 4, 5] = -arms[:, 1, 1], arms[:, 1, 0]
    G = rotations @ to_step
    Q[:, :6, :6] = G @ step.noises @ G.swapaxes(1, 2)
    if end > snapshot.time:  # A wide heading also gives an error that no Jacobian shows.
        # In the map it adds up only since the last position; its square grows at twice that time.
        unchecked = min(2 * (end - checked_at), _WRONG_WAY_TIME)
        lasting = np.array((unchecked, _WRONG_WAY_TIME)) * step.rolled**2 / (end - snapshot.time)
        unseen, variances = lasting * np.expm1(-spread / 2) ** 2, Q.reshape(count, -1)[:, diagonal]
        variances[:, 0:4:3] += unseen
        variances[:, 1:5:3] += unseen
    means = means * kept
    means[:, :6] += moves
    for rate, state in layout.rates:
        F[:, state, rate] = (end - snapshot.time) * kept[:, rate]
        means[:, state] += (end - snapshot.time) * means[:, rate]
    snapshot.transition(means, F, Q, belief)
    snapshot.time = end
    points = trail.extended(points, end, snapshot.odom_pose)
    snapshot.odometer = Odometer(distance + step.rolled, points, switched_at)
