# The robot in field.sdf.
/**:
  ros__parameters:
    max_output_rate: 50.0  # Gazebo sends joints at every physics step.
    drive:
      type: differential
      left_wheel_names: [left_wheel_joint]
      right_wheel_names: [right_wheel_joint]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, gps]
    imu:
      # The mountings are given here, since robot.urdf is published only for RViz. The heading
      # stays off: without an ENU orientation reference, Gazebo's is relative to the spawn pose.
      mount: {x: 0.0}
    gps:
      mount: {x: -0.2, z: 0.2}
      sigma: 0.5  # Gazebo's fixes state no covariance.
    datum: {latitude: 48.0, longitude: 11.0, altitude: 0.0}
