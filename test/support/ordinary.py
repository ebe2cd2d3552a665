"""A simulated robot with the topics that most drivers have, in place of joint states."""

from kf_localization.messages import records
from kf_localization.models.planar import ORIGIN, arc, compose
from kf_localization.models.spatial import Transform, from_yaw


def with_odometry(world, seconds, topic='odom', prefix=''):
    """Yield the world's deliveries, with the wheels as a differential drive's controller's."""
    robot, pose, last = world.scenario.robot, ORIGIN, None
    for delivery in world.run(seconds):
        if delivery.topic != 'joint_states':
            yield delivery
            continue
        joints, last = delivery.record, last or delivery.record
        left, right = (
            (now - then) * robot.wheel_radius
            for now, then in zip(joints.positions, last.positions, strict=True)
        )
        step = (left + right) / 2, 0.0, (right - left) / robot.wheel_separation
        pose, dt = compose(pose, arc(step)), (joints.stamp - last.stamp) / records.SECOND
        twist, last = tuple(each / dt if dt else 0.0 for each in step), joints
        placed = Transform((*pose[:2], 0.0), from_yaw(pose[2]))
        frames = f'{prefix}odom', f'{prefix}base_link'
        record = records.Odometry(joints.stamp, *frames, placed, twist, (0.0, 0.0, 0.0))
        yield delivery._replace(topic=topic, message_type=records.ODOMETRY, record=record)
