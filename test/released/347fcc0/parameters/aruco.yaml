# Two cameras, each with a ros_aruco_opencv tracker (publish_tf: true), on one map.
/**:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left_wheel_joint]
      right_wheel_names: [right_wheel_joint]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, front, rear]
    front:
      type: landmarks
      message: tf
      frame_prefix: marker_
      frame: front_camera_optical_frame  # Takes only the tags seen from this frame.
      discover: true  # Or map_file, which then serves both cameras.
    rear:
      type: landmarks
      message: tf
      frame_prefix: marker_
      frame: rear_camera_optical_frame
      discover: true
