"""Writes deliveries as a ROS 2 bag."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Connection,
    Nodetype,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from kf_localization.common.errors import InputError
from kf_localization.common.files import claimed, partial_beside
from kf_localization.messages import records
from kf_localization.messages.fields import Fields, fields_of
from kf_localization.sim.scenario import Scenario
from kf_localization.sim.world import Delivery, World

_TRUTH_DATUM = 'ground_truth/datum'
_FOREVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _FOREVER,
    _FOREVER,
    QosLiveliness.AUTOMATIC,
    _FOREVER,
    False,
)


def build_message(store: Typestore, message_type: str, fields: Fields) -> Any:
    """Make a rosbags message from nested fields, with zeros for the rest."""
    values = {
        name: _build_value(store, description, fields.get(name))
        for name, description in store.fielddefs[message_type][1]
    }
    return store.types[message_type](**values)


def _build_value(store: Typestore, description: Any, value: Any) -> Any:
    kind, detail = description
    if kind == Nodetype.NAME:
        return build_message(store, detail, value or {})
    if kind == Nodetype.BASE:
        return value if value is not None else '' if detail[0] == 'string' else 0
    element, length = detail
    if element[0] == Nodetype.NAME or element[1][0] == 'string':
        return [_build_value(store, element, item) for item in value or ()]
    return np.array(value or [0] * length * (kind == Nodetype.ARRAY), dtype=element[1][0])


@contextmanager
def bag_writer(
    path: Path, storage: StoragePlugin = StoragePlugin.MCAP
) -> Iterator[Callable[[Delivery], None]]:
    """Yield a function that records a delivery. The bag appears only once it is whole."""
    if path.exists():
        raise InputError(f'{path} exists already; name a new folder for the bag')
    scratch = partial_beside(path.absolute())
    scratch.mkdir()
    store = get_typestore(Stores.ROS2_JAZZY)
    connections: dict[str, Connection] = {}

    def write(delivery: Delivery) -> None:
        arrival, topic, kind, record = delivery
        if topic not in connections:
            qos = [_LATCHED] if topic in ('/tf_static', _TRUTH_DATUM) else []
            name = '/' + topic.lstrip('/')
            connections[topic] = writer.add_connection(
                name, kind, typestore=store, offered_qos_profiles=qos
            )
        message = build_message(store, kind, fields_of(kind, record))
        writer.write(connections[topic], arrival, store.serialize_cdr(message, kind))

    try:
        with (
            claimed(scratch),
            Writer(scratch / path.name, version=8, storage_plugin=storage) as writer,
        ):
            yield write
        (scratch / path.name).rename(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def truth_datum(scenario: Scenario, stamp: int) -> Delivery:
    """Return the message that tells `kfloc` where on Earth the truth's origin is."""
    gps = scenario.gps
    fix = records.Fix(stamp, 'map', 0, gps.latitude, gps.longitude, 0.0, (0.0, 0.0, 0.0), 0)
    return Delivery(stamp, _TRUTH_DATUM, records.NAV_SAT_FIX, fix)


def record_scenario(scenario: Scenario, path: Path, duration: float) -> None:
    """Run a scenario without ROS, into a bag."""
    world = World(scenario)
    with bag_writer(path) as write:
        if scenario.gps.rate and scenario.truth_rate:
            write(truth_datum(scenario, world.start))
        for delivery in world.run(duration):
            write(delivery)
