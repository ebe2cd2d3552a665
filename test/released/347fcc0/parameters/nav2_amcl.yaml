# Beside AMCL or slam_toolbox: this node gives odom to base_link, and they give map to odom.
# In Nav2's file, set odom_topic to odometry/local under bt_navigator, controller_server and
# velocity_smoother. With a namespace, launch with namespace_tf:=true.
/**:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left_wheel_joint]
      right_wheel_names: [right_wheel_joint]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu]  # Do not feed AMCL's pose back in: it is made from this odometry.
