# A differential robot drives loops and maps landmarks that it knows nothing of.
/**/sim_node:
  ros__parameters:
    route:
      waypoints: '12 0; 12 8; 0 8; 0 0'
      start_yaw: 0.0  # The map's frame is the start pose, so this lines it up with the truth.
    landmarks: {rate: 5.0, latency: 0.08, map_file: landmarks.csv}

/**/ekf_node:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left]
      right_wheel_names: [right]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, landmarks]
    landmarks:
      discover: true
      range_sigma: 0.005
      range_sigma_fraction: 0.05
      bearing_sigma: 0.035
