"""Finds the sensors in a bag that a parameter file leaves out."""

from collections.abc import Collection
from pathlib import Path

from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.drafting.sheet import Sheet
from kf_localization.offline.drafting.survey import Survey, sensor_topics

_GLANCE = 100
"""Messages of each topic."""


def unused_sensors(bag: Bag, used: Collection[str]) -> dict[str, str]:
    """Return the type of each sensor that `kfloc init` would add, by its topic."""
    if not set(sensor_topics(bag)) - set(used):
        return {}
    sheet = Sheet(Survey(bag, _GLANCE), Path())
    sheet.add_sensors()

    def device(topic: str) -> tuple[str, str]:
        """Return what a raw and a filtered topic of one device have in common."""
        first = next(iter(sheet.survey.records.get(topic, ())), None)
        is_framed = bag.types.get(topic, '').startswith('sensor_msgs')
        return bag.types.get(topic, ''), getattr(first, 'frame', '') if is_framed else topic

    in_use = set(map(device, used))
    return {topic: kind for kind, topic in sheet.sensors.values() if device(topic) not in in_use}
