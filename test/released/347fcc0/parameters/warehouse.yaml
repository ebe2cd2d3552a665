# A mecanum robot indoors, finding itself among surveyed landmarks.
/**/sim_node:
  ros__parameters:
    robot: {drive: mecanum, wheel_radius: 0.07, wheel_separation: 0.34, wheelbase: 0.4}
    route: {waypoints: '12 0; 12 8; 6 3; 0 8; 0 0', speed: 0.8}
    landmarks: {rate: 10.0, latency: 0.08, map_file: landmarks.csv}

/**/ekf_node:
  ros__parameters:
    drive:
      type: mecanum
      left_wheel_names: [front_left, rear_left]
      right_wheel_names: [front_right, rear_right]
      wheel_radius: 0.07
      wheel_separation: 0.34
      wheelbase: 0.4
    sensors: [imu, landmarks]
    landmarks:
      map_file: landmarks.csv
      range_sigma: 0.005
      range_sigma_fraction: 0.05
      bearing_sigma: 0.035
