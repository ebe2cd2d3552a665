"""How the states drift by themselves, against values worked out by hand."""

import math

import numpy as np
import pytest

from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import (
    FIRST_FREE,
    ODOM_POSE,
    POSE,
    Episode,
    State,
    calibration_state,
    wander_states,
)
from support.small_filter import layout_of

SLIP = Mode('wheels', 'slip', onset=0.1, duration=2.0)
EPISODE = Episode(SLIP, sigma=3.0, memory=4.0, jump=0.5)
SCALE = calibration_state(
    'scale', learned=True, mean=1.0, sigma=0.1, reach=0.5, drift=0.01, misfit=0.2
)


def drift(state, variance=0.0, dt=0.5, rolled=2.0, misfit=0.0, noises=None):
    """Return one state's `kept` and `gained` if all is well, in a slip, and in a misfit."""
    layout = layout_of([state], [SLIP])
    weights = np.array([1 - misfit, 0.0, misfit])
    kept, gained = layout.drift(np.full(layout.size, variance), weights, dt, rolled, noises or {})
    assert (kept[:, :FIRST_FREE] == 1).all() and not gained[:, :FIRST_FREE].any()
    return kept[:, FIRST_FREE], gained[:, FIRST_FREE]


def test_the_poses_come_first():
    index = layout_of([SCALE]).index
    assert (index['x'], index['y'], index['yaw']) == POSE
    assert (index['odom.x'], index['odom.y'], index['odom.yaw']) == ODOM_POSE
    assert index['scale'] == FIRST_FREE


def test_a_wander_keeps_its_unit_variance():
    kept, gained = drift(*wander_states('gps', 'x', lambda: 10.0))
    assert kept == pytest.approx(math.exp(-0.05)) and kept**2 + gained == pytest.approx(1)


def test_a_wander_follows_a_correlation_time_that_changes():
    times = iter([10.0, 1.0])
    layout = layout_of(wander_states('gps', 'x', lambda: next(times)))
    for expected in (math.exp(-0.1), math.exp(-1)):
        kept, _ = layout.drift(np.ones(layout.size), np.ones(1), 1.0, 0.0, {})
        assert kept[0, FIRST_FREE] == pytest.approx(expected)


@pytest.mark.parametrize('dt', [0.5, 0.0])
def test_an_episode_lasts_only_under_its_mode(dt):
    kept, gained = drift(State('spin', episodes=(EPISODE,)), dt=dt)
    assert kept == pytest.approx([0, math.exp(-dt / 4), 0])
    assert gained == pytest.approx([0, 9 * (1 - math.exp(-dt / 2)), 0], abs=1e-8)


def test_an_episode_jumps_by_the_share_that_has_just_begun():
    layout = layout_of([State('spin', episodes=(EPISODE,))], [SLIP])
    shares = np.array([[0.9, 0.1, 0.0], [0.3, 0.6, 0.1], [0.2, 0.0, 0.8]])
    assert layout.jumps(shares)[:, FIRST_FREE] == pytest.approx([0, 0.4 * 0.25, 0])


def test_the_walks_grow_with_distance_and_time():
    state = SCALE._replace(walk=lambda noises: 0.02 * noises['level'])
    kept, gained = drift(state, noises={'level': 3.0})
    usual = 0.01**2 * 2 + 0.06**2 * 0.5
    assert kept == pytest.approx(1)
    assert gained == pytest.approx([usual, usual, usual + 0.2**2 * 0.5])


def test_the_usual_walk_stops_at_the_prior():
    assert drift(SCALE, variance=0.011)[1] == pytest.approx([0, 0, 0.02])


def test_a_misfit_widens_far_beyond_the_prior_only_once_it_is_suspected():
    assert not drift(SCALE, variance=0.05, misfit=0.005)[1].any()
    assert drift(SCALE, variance=0.05, misfit=0.02)[1] == pytest.approx([0, 0, 0.02])


def test_nothing_is_gained_at_rest_or_by_a_state_that_is_held():
    assert not drift(SCALE, rolled=0.0)[1].any()
    assert not drift(SCALE._replace(sigma=0.0))[1].any()
    assert layout_of([SCALE], calibrates=False).learned == ()
