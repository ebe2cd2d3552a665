# Four modules, each steered and driven. base_link is midway between them.
/**:
  ros__parameters:
    drive:
      type: swerve
      left_wheel_names: [front_left_wheel, rear_left_wheel]
      right_wheel_names: [front_right_wheel, rear_right_wheel]
      steering_names: [front_left_steer, rear_left_steer, front_right_steer, rear_right_steer]
      wheel_radius: 0.06
      wheel_separation: 0.5  # m, left modules to right modules.
      wheelbase: 0.6  # m, front modules to rear modules.
    sensors: [imu]
