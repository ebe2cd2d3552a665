# Reflectors, poles or trunks that a laser detects without ids, as a PoseArray.
/**:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left_wheel_joint]
      right_wheel_names: [right_wheel_joint]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, landmarks]
    landmarks:
      topic: reflectors
      message: pose_array
      discover: true  # With map_file instead, also give initial_pose: no ids, no search.
      range_sigma: 0.03
      range_sigma_fraction: 0.0
      bearing_sigma: 0.01
