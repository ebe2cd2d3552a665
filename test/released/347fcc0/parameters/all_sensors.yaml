# Every sensor at once, with jitter, lost messages, wrong ids and a wheel that slips now and then.
/**/sim_node:
  ros__parameters:
    robot: {slip_period: 40.0}
    wheels: {loss: 0.02}
    imu: {jitter: 0.02, loss: 0.02}
    gps: {rate: 5.0, latency: 0.15, jitter: 0.1, outliers: 0.02}
    landmarks: {rate: 10.0, latency: 0.08, jitter: 0.05, wrong_ids: 0.02, map_file: landmarks.csv}
    ranges: {rate: 8.0, latency: 0.033, map_file: beacons.csv}
    pose: {rate: 2.0, latency: 0.3}
    odometry: {rate: 10.0, latency: 0.107}
    velocity: {rate: 5.0, latency: 0.153}

/**/ekf_node:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left]
      right_wheel_names: [right]
      wheel_radius: 0.1
      wheel_separation: 0.5
    sensors: [imu, gps, landmarks, ranges, pose, odometry, velocity]
    velocity: {enu: true}
    imu: {use_heading: true}
    landmarks:
      map_file: landmarks.csv
      range_sigma: 0.005
      range_sigma_fraction: 0.05
      bearing_sigma: 0.035
    ranges: {map_file: beacons.csv, frame_prefix: beacon_}
    datum: {latitude: 48.0, longitude: 11.0}
