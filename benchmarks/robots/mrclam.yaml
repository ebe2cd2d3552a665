# The iRobot Creates of the UTIAS MRCLAM dataset. Set landmarks.map_file or landmarks.discover.
/**:
  ros__parameters:
    drive:
      type: odometry
      time_offset: 0.2  # These are commands, which the robot follows late.
      wheel_noise: 0.07
      side_noise: 0.01
    calibration:
      wheel_scale_sigma: 0.1
      imbalance_sigma: 0.03
    sensors: [landmarks]
    landmarks:
      timeout: 120.0  # Long stretches have nothing in view.
      range_is_depth: true  # The camera reports depth along its axis, a few per cent long.
      range_scale: 1.05  # 1.02 to 1.05 by robot. On a known map each one's is learned.
      range_sigma: 0.02
      range_sigma_fraction: 0.015
      bearing_sigma: 0.015
      wander: 0.04  # Much of the error is systematic, and does not average out.
      wander_time: 30.0
