# A mower with RTK cuts stripes on a bumpy, sloping lawn, and loses its fixes under a tree.
/**/sim_node:
  ros__parameters:
    robot: {drive: differential, wheel_radius: 0.11, wheel_separation: 0.4, creep: 0.1}
    terrain: {slope: 0.15, uphill: 0.7, waves: 0.06, bumps: 0.025}
    route:
      waypoints: '8 0; 8 1.5; 0 1.5; 0 3; 8 3; 8 4.5; 0 4.5; 0 0'
      speed: 0.5
    gps:
      rate: 5.0
      latency: 0.1
      x: 0.05
      y: 0.0
      z: 0.8
      wander: 0.02
      noise: 0.01
      outliers: 0.02
      outage_start: 80.0
      outage_duration: 20.0

/**/ekf_node:
  ros__parameters:
    drive:
      type: differential
      left_wheel_names: [left]
      right_wheel_names: [right]
      wheel_radius: 0.11
      wheel_separation: 0.4
    sensors: [imu, gps]
    two_d_mode: false
    # The simulator's origin, so that truth lines up.
    datum: {latitude: 48.0, longitude: 11.0, altitude: 0.0}
