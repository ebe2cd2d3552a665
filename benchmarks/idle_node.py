"""The yardstick: a plain rclpy node that takes wheels and IMU, and publishes empty odometry."""

import contextlib

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, JointState


def main() -> None:
    """Spin on the default executor."""
    rclpy.init()
    node = rclpy.create_node('idle_node')
    publisher = node.create_publisher(Odometry, 'idle/odometry', 10)

    def on_wheels(joints: JointState) -> None:
        odometry = Odometry()
        odometry.header.stamp = joints.header.stamp
        publisher.publish(odometry)

    node.create_subscription(JointState, 'joint_states', on_wheels, qos_profile_sensor_data)
    node.create_subscription(Imu, 'imu/data', lambda _: None, qos_profile_sensor_data)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == '__main__':
    main()
