# As Nav2's localizer outdoors: both transforms, and the fromLL service.
# In Nav2's file, set odom_topic to odometry/local under bt_navigator, controller_server and
# velocity_smoother. With a namespace, launch with namespace_tf:=true and global_from_ll:=true.
/**:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left_wheel_joint]
      right_wheel_names: [right_wheel_joint]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, gps]
    transform_tolerance: 0.2  # Post-dates map to odom, as AMCL does.
    # Give a datum, so that map coordinates mean the same on every run:
    # datum: {latitude: 48.0, longitude: 11.0}
