# The robot of "Lost in the Woods". Set landmarks.map_file or landmarks.discover.
/**:
  ros__parameters:
    drive:
      type: odometry
      side_noise: 0.03
    calibration:
      crab_angle_sigma: 0.1  # It drives a little sideways.
    sensors: [landmarks]
    landmarks:
      time_offset: -0.05  # Sightings were resampled to the next tick of a 10 Hz clock.
      range_sigma: 0.04
      range_sigma_fraction: 0.0
      bearing_sigma: 0.026
      wander: 0.015  # Much of the error is systematic, and does not average out.
      wander_time: 2.0
