# The Husky of robot_localization's test1.bag. Its compass is not usable.
/**:
  ros__parameters:
    drive:
      type: odometry
    sensors: [imu, gps]
