"""The split of a fix's error into white noise and wander, on errors whose sizes are known."""

import math
from itertools import pairwise
from random import Random

import pytest

from kf_localization.sensors.position.noise import NoiseSplit, StampJitter, Visit

PERIOD = 0.1


def learned(white_sigma, wander_sigma, speed, wander_time=60.0):
    """Return the mean white share over a straight drive, for fixes that state 1 m^2."""
    random = Random(1)

    def noise(sigma):
        return complex(random.gauss(0, sigma), random.gauss(0, sigma))

    kept = math.exp(-PERIOD / wander_time)
    wander = noise(wander_sigma)
    split = NoiseSplit()
    shares = []
    for index in range(2000):
        time = index * PERIOD
        wander = kept * wander + noise(wander_sigma * math.sqrt(1 - kept**2))
        # The map is turned against odom, which must not matter.
        visit = Visit(time, 1j * speed * time + wander + noise(white_sigma), speed * time)
        split = split.after(visit, variance=1.0, wander_time=wander_time, scale_sigma=0.0)
        shares.append(split.white)
    return sum(shares[500:]) / len(shares[500:])


@pytest.mark.parametrize('speed', [0.0, 200.0], ids=['standing', 'steps far above the noise'])
@pytest.mark.parametrize('white_sigma', [0.3, 1.0, 3.0])
def test_the_white_share_is_learned_beside_a_wander(white_sigma, speed):
    assert learned(white_sigma, 1.0, speed) == pytest.approx(white_sigma**2, rel=0.1)


def test_a_wander_alone_leaves_the_least_white_share():
    assert learned(0.0, 1.0, speed=0.0) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ('white', 'wander'), [(0.1, 1.0), (0.5, 1.0), (0.75, 0.5), (1.0, 0.2), (10.0, 2.0)]
)
def test_the_wander_takes_what_the_white_noise_leaves(white, wander):
    assert NoiseSplit(white=white).wander == pytest.approx(wander)


def test_one_sample_of_the_semivariance():
    start = Visit(0.0, 0j, 0j)
    # Standing, a step of 0.5 m shows both axes of two fixes: 0.25 / (2 * 2 * 0.5).
    standing = start.semivariance_to(Visit(1.0, 0.3 + 0.4j, 0j), 0.5, 1.0, relative_sigma=0.0)
    assert standing == pytest.approx(0.125)
    # Over 100 m it shows one axis, less the wheels' errors: (4 - 0.007 - 1) / (2 * 0.5).
    driving = start.semivariance_to(Visit(1.0, 102j, 100), 0.5, 1.0, relative_sigma=0.01)
    assert driving == pytest.approx(2.993)


def test_fixes_that_are_far_apart_in_time_teach_nothing():
    split = NoiseSplit(previous=Visit(0.0, 0j, 0j))
    late = Visit(3.0, 50j, 0j)
    assert split.after(late, 1.0, 60.0, 0.0) == split._replace(previous=late)


def test_an_outlier_counts_for_eight_times_the_mean_at_most():
    split = NoiseSplit(white=0.5, samples=99, previous=Visit(0.0, 0j, 0j))
    after = split.after(Visit(PERIOD, 1000j, 0j), 1.0, 60.0, 0.0)
    assert after.white == pytest.approx(0.5 + (4.0 - 0.5) / 100)


@pytest.mark.parametrize(('is_stamp_wrong', 'sigma'), [(True, 0.01), (False, 0.0)])
def test_jitter_is_told_from_fixes_that_are_merely_uneven(is_stamp_wrong, sigma):
    random = Random(2)
    speed = 2.0
    visits = []
    for index in range(1000):
        stamp = index * PERIOD + random.gauss(0, 0.01)
        taken = index * PERIOD if is_stamp_wrong else stamp
        visits.append(Visit(stamp, in_map=speed * taken, in_odom=speed * stamp))
    jitter = StampJitter()
    for earlier, later in pairwise(visits):
        jitter = jitter.after(earlier, later)
    assert jitter.period == pytest.approx(PERIOD, rel=0.01)
    assert math.sqrt(jitter.variance) == pytest.approx(sigma, abs=0.001)
