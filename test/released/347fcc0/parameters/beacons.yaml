# A differential robot in a hall, with ranges to four radio beacons. No start pose.
/**/sim_node:
  ros__parameters:
    robot: {drive: differential, wheel_radius: 0.1, wheel_separation: 0.4}
    route: {waypoints: '10 0; 10 6; 5 3; 0 6; 0 0', speed: 0.8}
    ranges: {rate: 12.0, latency: 0.03, map_file: beacons.csv}

/**/ekf_node:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left]
      right_wheel_names: [right]
      wheel_radius: 0.1
      wheel_separation: 0.4
    sensors: [imu, ranges]
    ranges: {map_file: beacons.csv, frame_prefix: beacon_}
