# A TurtleBot3 Burger, real or simulated. For a Waffle, set wheel_separation to 0.287.
# Turn off the stock odometry's transform (odometry.publish_tf), or set publish_tf to false here.
/**:
  ros__parameters:
    base_link_frame: base_footprint
    drive:
      type: differential
      left_wheel_names: [wheel_left_joint]
      right_wheel_names: [wheel_right_joint]
      wheel_radius: 0.033
      wheel_separation: 0.16
    sensors: [imu]
    imu:
      topic: imu  # As the stock driver names it.
