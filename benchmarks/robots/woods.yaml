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
      range_sigma: 0.03  # The dataset's own figures.
      range_sigma_fraction: 0.0
      bearing_sigma: 0.026
      wander: 0.02
