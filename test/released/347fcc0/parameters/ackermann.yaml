# A car-like robot with a gyro. base_link is the middle of the rear axle.
/**:
  ros__parameters:
    drive:
      type: ackermann
      left_wheel_names: [rear_left_wheel_joint]
      right_wheel_names: [rear_right_wheel_joint]
      steering_names: [front_left_steer_joint, front_right_steer_joint]  # Or just one, for both.
      wheel_radius: 0.25
      wheel_separation: 1.0  # m, between the rear wheels.
      wheelbase: 1.65  # m, rear axle to front axle.
    sensors: [imu]
