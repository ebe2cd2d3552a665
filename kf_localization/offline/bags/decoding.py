"""Turns a bag's serialized messages into records."""

from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from kf_localization.messages import records, wire
from kf_localization.messages.convert import CONVERTERS
from kf_localization.offline.bags import salvage
from kf_localization.offline.bags.channel import Channel


def decode(channel: Channel, data: bytes) -> Any:
    """Return the record for one of a channel's messages, which may be compressed."""
    if data[:4] == salvage.ZSTD_MAGIC:
        data = salvage.decompress(b'zstd', data)
    return _decoder(channel)(data)


@cache
def _store(distribution: Stores) -> Typestore:
    return get_typestore(distribution)


@cache
def _gps_store() -> Typestore:
    """Return gps_msgs' layout, since older bags do not hold the definitions of their types."""
    store, header = get_typestore(Stores.ROS2_JAZZY), 'std_msgs/Header header'
    status = [header, 'uint16 used', 'int32[] used_ids', 'uint16 visible']
    status += (f'int32[] {name}' for name in ('ids', 'elevations', 'azimuths', 'strengths'))
    status += ['int16 status', *(f'uint16 source_{index}' for index in range(3))]
    fix = [header, 'gps_msgs/GPSStatus status']
    fix += (f'float64 {name}' for name in ('latitude', 'longitude', 'altitude'))
    fix += ['float64[12] before', 'float64 err', 'float64 err_horz', 'float64 err_vert']
    fix += ['float64[7] after', 'float64[9] position_covariance']
    fix += ['uint8 position_covariance_type']
    for kind, fields in (('gps_msgs/msg/GPSStatus', status), (records.GPS_FIX, fix)):
        store.register(get_types_from_msg('\n'.join(fields), kind))
    return store


@cache
def _decoder(channel: Channel) -> Callable[[bytes], Any]:
    kind = channel.message_type
    convert: Callable[[Any], Any] = CONVERTERS.get(
        channel.as_in_ros2().message_type, lambda message: message
    )
    if channel.ros1_definition:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(channel.ros1_definition, kind))
        return lambda data: convert(store.deserialize_ros1(data, kind))

    def deserialize(data: bytes) -> Any:
        if kind == records.GPS_FIX:
            return _gps_store().deserialize_cdr(data, kind)
        try:
            return _store(Stores.ROS2_JAZZY).deserialize_cdr(data, kind)
        except Exception:  # Markers and ranges had fewer fields in older distributions.
            return _store(Stores.ROS2_FOXY).deserialize_cdr(data, kind)

    return wire.decoder(kind, deserialize) if kind in CONVERTERS else deserialize
