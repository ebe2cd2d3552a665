"""The simulated world."""

import numpy as np

from kf_localization.offline.replay.simulated import world_of


def test_the_simulator_repeats_for_a_seed():
    first, again, other = (
        list(world_of('all_sensors', {'seed': seed}).run(4)) for seed in (1, 1, 2)
    )
    assert first == again != other
    world = world_of('all_sensors')
    assert [
        each for until in np.arange(0.013, 4.2, 0.013) for each in world.run(min(until, 4))
    ] == first
