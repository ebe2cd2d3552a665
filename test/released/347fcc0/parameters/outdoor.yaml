# A differential robot in a field: late, wandering GPS with outliers and an outage. No start pose.
/**/sim_node:
  ros__parameters:
    robot: {drive: differential, wheel_radius: 0.15, wheel_separation: 0.55}
    route:
      waypoints: '24 0; 26 14; 12 9; -2 15; 0 0'
      speed: 1.2
    gps:
      rate: 5.0
      latency: 0.15
      outliers: 0.02
      outage_start: 70.0
      outage_duration: 20.0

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
