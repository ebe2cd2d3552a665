# Three omni wheels, described as for ros2_control's omni wheel drive controller.
/**:
  ros__parameters:
    drive:
      type: omni
      wheel_names: [front_right_wheel, front_left_wheel, rear_wheel]  # Anticlockwise.
      wheel_offset: -1.0472  # rad, from the x axis to the first of them.
      wheel_radius: 0.05
      robot_radius: 0.2  # m, from the centre to each wheel.
    sensors: [imu]
