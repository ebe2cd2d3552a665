# A differential or skid-steer robot with a gyro. Copy this and put in your own geometry;
# docs/parameters.md lists the rest.
/**:
  ros__parameters:
    base_link_frame: base_link  # The root of the robot's own frames, often base_footprint.
    drive:
      type: differential
      topic: joint_states
      left_wheel_names: [left_wheel_joint]  # For skid steer, all of that side, front to rear.
      right_wheel_names: [right_wheel_joint]
      wheel_radius: 0.1  # m. A few per cent off is fine.
      wheel_separation: 0.5  # m, as measured; the effective one is learned.
    sensors: [imu]  # Add gps, landmarks or pose for a map frame.
    imu:
      topic: imu/data
