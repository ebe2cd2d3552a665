# A robot that maps landmarks, and learns where on Earth its map lies. It wrote ../state.yaml.
/**/ekf_node:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left]
      right_wheel_names: [right]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, gps, pose, landmarks]
    gps: {time_offset: 0.01}
    landmarks:
      discover: true
      range_sigma: 0.005
      range_sigma_fraction: 0.05
      bearing_sigma: 0.035
    datum: {learn: true}
