# A mecanum robot with a gyro, its rollers forming an X seen from above.
/**:
  ros__parameters:
    drive:
      type: mecanum
      left_wheel_names: [front_left_joint, rear_left_joint]
      right_wheel_names: [front_right_joint, rear_right_joint]
      wheel_radius: 0.07
      wheel_separation: 0.34  # m, left wheels to right wheels.
      wheelbase: 0.4  # m, front axle to rear axle.
    sensors: [imu]
