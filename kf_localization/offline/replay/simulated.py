"""Runs the localizer on the simulator's world, with no ROS and no bag."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from kf_localization.offline.replay.feed import STATIC, TRUTH, Message
from kf_localization.offline.replay.run import Run
from kf_localization.parameters.schema import Settings
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.scenario import load_scenario, scenario_file
from kf_localization.sim.world import Delivery, World

ROLES = {
    '/tf_static': STATIC,
    'ground_truth': TRUTH,
    'joint_states': 'drive',
    'imu/data': 'imu',
    'gps/fix': 'gps',
    'landmarks': 'landmarks',
    'ranges': 'ranges',
    'pose': 'pose',
    'lidar/odometry': 'odometry',
    'gps/vel': 'velocity',
}
Changes = Mapping[str, Any] | None


def world_of(scenario: str, changes: Changes = None) -> World:
    """Return a scenario's world."""
    return World(load_scenario(scenario, changes))


def settings_of(scenario: str, changes: Changes = None) -> Settings:
    """Return a scenario's settings for the localizer."""
    return read_parameter_file(scenario_file(scenario)).settings(changes)


def as_messages(deliveries: Iterable[Delivery], settings: Settings) -> Iterator[Message]:
    """Route the world's topics to the inputs that the settings have."""
    wanted = {STATIC, TRUTH, *settings.inputs}
    for arrival, topic, _, record in deliveries:
        if ROLES[topic] in wanted:
            yield ROLES[topic], arrival, record


def simulate(scenario: str, seconds: float, world: Changes = None, node: Changes = None) -> Run:
    """Run a scenario, with changes to the world and to the localizer."""
    settings = settings_of(scenario, node)
    return Run(Pipeline(settings)).play(
        as_messages(world_of(scenario, world).run(seconds), settings)
    )
