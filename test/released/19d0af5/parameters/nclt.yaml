# The Segway of the NCLT dataset, in its 1 Hz copy.
/**:
  ros__parameters:
    history: 4.0  # Room for the GPS's lag at this rate.
    drive:
      type: differential
      left_wheel_names: [left_wheel]
      right_wheel_names: [right_wheel]
      wheel_radius: 1.0  # The velocities are rim speeds.
      wheel_separation: 0.562
      distance_scale: 0.93  # The wheels read 6 to 8 % long.
      acceleration_noise: 0.7  # It balances, so its speed never holds.
    calibration:
      wheel_scale_sigma: 0.015
    sensors: [imu, gps]
    imu:
      use_heading: true  # Rates sampled once a second lose the heading.
      heading_wander: 0.15  # Buildings bend the field, and indoors it is wrong for minutes.
      wander_time: 10.0
      gate: 2.5
      recovery_time: 120.0
    gps:
      sigma: 7.0  # The copy has no covariance.
      wander_time: 30.0
      time_offset: -1.3  # The receiver's lag behind the truth, alike on both runs.
    datum:
      latitude: 42.293227
      longitude: -83.709657
      altitude: 270.0
