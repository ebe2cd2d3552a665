# The Segway of the NCLT dataset, in its 1 Hz copy.
/**:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left_wheel]
      right_wheel_names: [right_wheel]
      wheel_radius: 1.0  # The velocities are rim speeds.
      wheel_separation: 0.562
      distance_scale: 0.935  # The wheels read 6 to 8 % long.
    sensors: [imu, gps]
    imu:
      use_heading: true  # Rates sampled once a second lose the heading.
      heading_wander: 0.12  # Buildings bend the field.
    gps:
      sigma: 5.0  # The copy has no covariance.
    datum:
      latitude: 42.293227
      longitude: -83.709657
      altitude: 270.0
