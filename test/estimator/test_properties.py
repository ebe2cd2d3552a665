"""Arbitrary message sequences keep the state sound, and long runs keep it small."""

import gc
import math
from random import Random

import numpy as np
import pytest

from kf_localization.messages.records import SECOND, StampedPose
from kf_localization.models.planar import full_matrix
from kf_localization.models.spatial import Transform
from kf_localization.offline.replay.feed import play
from kf_localization.offline.replay.simulated import as_messages, settings_of, world_of
from kf_localization.pipeline.pipeline import Pipeline
from support import with_long
from support.streams import Drive

JUNK = (0.0, -1.0, math.nan, math.inf, -math.inf, 1e308, -1e308, 1e-308, 1e15, 1e7, 1e-9, 300.0)
LEAPS = (
    1,
    -1,
    SECOND // 2,
    -SECOND // 2,
    -3 * SECOND,
    20 * SECOND,
    10**7 * SECOND,
    -(10**9) * SECOND,
)
VARIANTS = (
    {},
    {
        'landmarks.map_file': '',
        'landmarks.discover': True,
        'datum.latitude': None,
        'datum.longitude': None,
    },
    {'sensors': ['imu', 'landmarks'], 'landmarks.map_file': '', 'landmarks.discover': True},
    {'pose.position_only': True, 'imu.use_heading': False, 'landmarks.wander': 0.05},
)


def spoil(value, random):
    """Change some of the numbers, names and lengths in a record."""
    if isinstance(value, (tuple, list)):
        items = [spoil(item, random) if random.random() < 0.4 else item for item in value]
        if isinstance(value, list):
            return items[: random.randrange(len(items) + 2)]
        return type(value)(*items) if hasattr(value, '_fields') else tuple(items)
    if isinstance(value, float):
        return random.choice((*JUNK, -value, value * 57, value + random.gauss(0, 3)))
    if isinstance(value, str):
        return random.choice(('', '/map', 'base_link', 'left', 'nowhere'))
    if isinstance(value, int) and value > SECOND:
        return random.choice((0, value + random.choice(LEAPS)))
    return value if value is None else random.randrange(-3, 50)


def assert_covariance(P):
    assert np.isfinite(P).all()
    np.testing.assert_allclose(P, P.T, atol=1e-9 * np.abs(P).max())
    assert P.diagonal().min() >= 0 and np.linalg.eigvalsh(P)[0] >= -1e-9 * np.abs(P).max()


@pytest.fixture(scope='module')
def messages():
    return Drive('all_sensors', 14, {'route.wait': 1, 'imu.rate': 30, 'wheels.rate': 20}).messages


@pytest.mark.long
@pytest.mark.parametrize('seed', with_long(range(8), range(60)))
def test_any_sequence_keeps_the_state_sound(messages, seed):
    random, settings = Random(seed), settings_of('all_sensors', VARIANTS[seed % len(VARIANTS)])
    pipeline, share = Pipeline(settings), random.choice((0.01, 0.1, 0.5))

    def sequence():
        silent = None
        for index, (role, arrival, record) in enumerate(messages):
            if random.random() < 0.005:
                silent = random.choice([None, None, *settings.inputs])
            if random.random() < 0.002:
                pipeline.reset()
            if random.random() < 0.003:
                yield '/set_pose', arrival, spoil(StampedPose(arrival, 'map', Transform()), random)
            if random.random() < share / 4:
                role, _, record = messages[max(index - random.randrange(200), 0)]
            if role != silent and role in ('/static', *settings.inputs):
                yield role, arrival, spoil(record, random) if random.random() < share else record

    last = (-1, -1)
    for _, (stamp, estimate) in play(pipeline, sequence()):
        assert (pipeline.restarts, stamp) > last
        last = pipeline.restarts, stamp
        assert np.isfinite(
            [*estimate.pose, *estimate.odom_pose, *estimate.twist, *estimate.twist_variance]
        ).all()
        for covariance in (estimate.covariance, estimate.odom_covariance):
            assert_covariance(np.array(full_matrix(covariance)))
        assert np.isfinite(pipeline.snapshot.belief.x).all()
        assert_covariance(pipeline.snapshot.belief.P)
    assert last[1] > 0


@pytest.mark.parametrize('wheels_stop', [False, True])
@pytest.mark.long
def test_nothing_piles_up(wheels_stop):
    slow = {'wheels.rate': 10, 'imu.rate': 40, 'gps.rate': 2, 'landmarks.rate': 2, 'pose.rate': 2}
    stop = {'wheels.outage_start': 5, 'wheels.outage_duration': 1e6 * wheels_stop}
    world, pipeline = (
        world_of('all_sensors', {**slow, **stop}),
        Pipeline(settings_of('all_sensors')),
    )
    sizes = []
    for until in (60, 150):
        for _ in play(pipeline, as_messages(world.run(until), pipeline.settings)):
            pass
        gc.collect()
        sizes.append(len(gc.get_objects()))
    assert sizes[1] - sizes[0] < 300
