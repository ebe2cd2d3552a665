# The Husky of robot_localization's test1.bag. Its compass is not usable.
/**:
  ros__parameters:
    drive:
      type: odometry
      wheel_noise: 0.05
      side_noise: 0.25  # Far more than it skids: this lets the track follow a poor GPS.
    sensors: [imu, gps]
    imu:
      gyro_bias_sigma: 0.0005  # The gyro is good. Left free, its bias soaks up GPS errors.
      use_message_covariance: false
      gyro_noise: 0.005
    gps:
      wander_time: 10.0
