# A TurtleBot3 Burger, real or simulated.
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
