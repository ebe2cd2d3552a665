# A robot whose driver publishes odometry, with a gyro and a lidar's scan matching.
/**:
  ros__parameters:
    drive:
      type: odometry
      topic: odom  # An Odometry, a TwistStamped or a TwistWithCovarianceStamped.
    sensors: [imu, lidar]
    lidar:
      type: odometry
      topic: lidar/odometry
