"""The time update, against closed forms and central differences."""

import math

import numpy as np
import pytest

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import (
    FIRST_FREE,
    MAP_X,
    MAP_Y,
    ODOM_X,
    ODOM_Y,
    YAW,
    Episode,
    State,
    StateIndices,
)
from kf_localization.estimator.prediction import LinearisedStep, predict
from kf_localization.models.planar import Twist
from support.derivatives import check
from support.small_filter import layout_of, snapshot_of

INDICES = StateIndices(FIRST_FREE)
SCALE = INDICES.declare('scale')
SLIP = INDICES.declare('slip')
BIAS = INDICES.declare('bias')
BIAS_RATE = INDICES.declare('bias_rate')
STATES = [
    State('scale'),
    State('slip'),
    State('bias'),
    State('bias_rate', memory=lambda: 5.0, rate_of='bias'),
]
SLIPPING = Mode('wheels', 'slip', onset=0.1, duration=2.0)
DT = 0.5


def start(pose=(0, 0, 0), odom_pose=(0, 0, 0), slip=0.0, P=None, layout=None):
    return snapshot_of(layout or layout_of(STATES), (*pose, *odom_pose, 1.0, slip), P)


def drive(snapshot, twist, noise=(0, 0, 0), dt=DT, **options):
    """Predict by a twist that the wheel scale multiplies."""
    jacobian = np.zeros((3, INDICES.end))
    jacobian[:, SCALE] = twist
    noises = np.array([np.diag(noise)] * snapshot.layout.hypotheses.count, dtype=float)
    scaled = Twist(*(snapshot.belief.x[SCALE] * np.array(twist)))
    step = LinearisedStep(scaled, jacobian, noises, abs(twist[0]), SLIP)
    predict(snapshot, step, snapshot.time + dt, **options)
    return snapshot


def with_yaw_variance(variance):
    P = np.zeros((INDICES.end, INDICES.end))
    P[YAW, YAW] = variance
    return start(P=P)


def test_each_pose_follows_a_quarter_circle_from_its_own_heading():
    snapshot = drive(start((1, 2, math.pi / 2), (0, 0, 0)), (math.pi, 0, math.pi / 2))
    assert snapshot.pose == pytest.approx((-1, 4, math.pi))
    assert snapshot.odom_pose == pytest.approx((2, 2, math.pi / 2))
    assert snapshot.time == DT and snapshot.distance == math.pi
    assert snapshot.odometer.trail == ((DT, snapshot.odom_pose),)


def test_slip_shortens_the_way_in_the_map_only():
    snapshot = drive(start(slip=0.25), (2, 0, 0))
    assert snapshot.pose == pytest.approx((1.5, 0, 0))
    assert snapshot.odom_pose == pytest.approx((2, 0, 0))


def test_the_jacobian_is_that_of_the_mean():
    x = (1, 2, 0.7, -3, 1, 2.5, 1.1, 0.2, 0.03, 0.01)
    layout = layout_of(STATES)

    def predicted(x):
        return drive(snapshot_of(layout, x), (0.4, 0.1, 0.3))

    check(predicted(x).links[-1].F[0], lambda x: predicted(x).belief.x, x)


def test_a_state_moves_by_its_rate():
    x = np.zeros(INDICES.end)
    x[[BIAS, BIAS_RATE]] = 1.0, 0.2
    after = drive(snapshot_of(layout_of(STATES), x), (0, 0, 0)).belief.x
    rate = 0.2 * math.exp(-DT / 5)
    assert after[[BIAS, BIAS_RATE]] == pytest.approx([1 + DT * rate, rate])


def test_the_twists_noise_reaches_both_poses_as_one_error():
    P = drive(start(pose=(0, 0, math.pi / 2)), (2, 0, 0), noise=(0.01, 0.02, 0.03)).belief.P
    # On a straight of 2 m, an error of the turn moves the end sideways by half of that length.
    in_odom = np.array([[1, 0, 0], [0, 1, 1], [0, 0, 1]])
    in_map = np.array([[0, -1, -1], [1, 0, 0], [0, 0, 1]])
    G = np.vstack((in_map, in_odom))
    expected = G @ np.diag([0.01, 0.02, 0.03]) @ G.T
    np.testing.assert_allclose(P[:FIRST_FREE, :FIRST_FREE], expected, atol=1e-12)


@pytest.mark.parametrize(('checked_at', 'time'), [(-math.inf, 10.0), (-0.5, 2.0)])
def test_an_uncertain_heading_adds_an_error_along_the_track_too(checked_at, time):
    P = drive(with_yaw_variance(0.25), (2, 0, 0), checked_at=checked_at).belief.P
    speed = 2 / DT
    shortfall = time * speed**2 * DT * (1 - math.exp(-0.125)) ** 2
    assert P[MAP_X, MAP_X] == pytest.approx(shortfall)
    assert P[MAP_Y, MAP_Y] == pytest.approx(shortfall + 2**2 * 0.25)
    assert P[ODOM_X, ODOM_X] == P[ODOM_Y, ODOM_Y] == 0


def test_an_unknown_heading_moves_the_error_sideways_by_only_the_steps_length():
    P = drive(with_yaw_variance(9.0), (2, 0, 0), checked_at=DT).belief.P
    assert P[MAP_Y, MAP_Y] == pytest.approx(2**2)


def test_each_hypothesis_has_its_own_calibration_in_the_map_and_the_mean_in_odom():
    snapshot = start(layout=layout_of(STATES, [SLIPPING], calibrates=False))
    bank = snapshot.belief.bank
    means = bank.means.copy()
    means[:, SCALE] = 1.0, 1.4
    snapshot.belief = Belief(bank._replace(weights=np.array([0.75, 0.25]), means=means))
    means = drive(snapshot, (2, 0, 0), dt=0.1).belief.bank.means
    assert means[:, MAP_X] == pytest.approx([2.0, 2.8])
    assert means[:, ODOM_X] == pytest.approx([2.2, 2.2])


def test_modes_are_mixed_when_that_is_due_and_their_episodes_then_jump():
    episode = Episode(SLIPPING, sigma=0.0, memory=1.0, jump=0.5)
    states = [State('scale'), State('slip', episodes=(episode,)), *STATES[2:]]
    snapshot = start(layout=layout_of(states, [SLIPPING], calibrates=False))
    snapshot.reweigh(np.array([0.0, -math.inf]))
    assert drive(snapshot, (0, 0, 0), dt=0.2).probability(SLIPPING) == 0
    assert drive(snapshot, (0, 0, 0), dt=0.2).probability(SLIPPING) == pytest.approx(0.1 * 0.4)
    assert snapshot.belief.bank.covariances[:, SLIP, SLIP] == pytest.approx([0, 0.25])
