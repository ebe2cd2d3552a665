# An ordinary bad day in a field: a wheel slips every 35 s, multipath drags the fixes 8 m aside,
# and then they stop. The start is known.
/**/sim_node:
  ros__parameters:
    robot: {drive: differential, wheel_radius: 0.15, wheel_separation: 0.55, slip_period: 35.0}
    route: {waypoints: '18 0; 36 8; 34 24; 14 16; -2 24; 0 0', speed: 1.0, start_yaw: 0.0}
    gps: {rate: 5.0, latency: 0.15, outliers: 0.01, outage_start: 80.0, outage_duration: 20.0}
    mishap: {type: multipath, start: 42.0, duration: 24.0, size: 8.0}

/**/ekf_node:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left]
      right_wheel_names: [right]
      wheel_radius: 0.15
      wheel_separation: 0.55
    sensors: [imu, gps]
    datum: {latitude: 48.0, longitude: 11.0}  # The simulator's origin, so that truth lines up.
    initial_pose: {x: 0.0, y: 0.0, yaw: 0.0}
