# Maps the tags that apriltag_ros publishes on /tf. The optical frame must be on /tf_static.
/**:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left_wheel_joint]
      right_wheel_names: [right_wheel_joint]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, tags]
    tags:
      type: landmarks
      message: tf
      frame_prefix: 'tag36h11:'  # Leave tag.frames unset in the detector, so ids follow this.
      discover: true  # Once the map is saved, give map_file in its place.
      max_range: 4.0  # Small tags far away give poor ranges.
