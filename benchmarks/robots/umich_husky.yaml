# A Husky in Ann Arbor. The separation is the measured one; the filter learns the skid.
/**:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left_wheel]
      right_wheel_names: [right_wheel]
      wheel_radius: 0.165
      wheel_separation: 0.571
    sensors: [imu, gps]
