"""Writes bags for the tests. Only a test that calls one of these needs rosbags."""


def record(path, deliveries, storage=None):
    from rosbags.rosbag2 import StoragePlugin

    from kf_localization.sim.bag import bag_writer

    with bag_writer(path, StoragePlugin.MCAP if storage is None else storage) as write:
        for delivery in deliveries:
            write(delivery)
    return path


def with_description(source, path, text):
    """Copy a bag, adding /robot_description."""
    from rosbags.rosbag2 import Reader, Writer
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.ROS2_JAZZY), 'std_msgs/msg/String'
    with Reader(source) as reader, Writer(path, version=8) as writer:
        added = writer.add_connection('/robot_description', kind, typestore=store)
        writer.write(added, reader.start_time, store.serialize_cdr(store.types[kind](text), kind))
        copies = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=store)
            for c in reader.connections
        }
        for connection, arrival, data in reader.messages():
            writer.write(copies[connection.id], arrival, data)
    return path
