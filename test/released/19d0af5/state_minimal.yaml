format: kf_localization state
version: 1
geometry: {type: differential, wheel_radius: 0.1, wheel_separation: 0.5, wheelbase: null, position_scale: 1.0}
frame: map
pose: {x: 1.5, y: -2.0, yaw: 0.5}
pose_covariance:
- [0.01, 0.0, 0.0]
- [0.0, 0.01, 0.0]
- [0.0, 0.0, 0.001]
datum: {latitude: 48.0, longitude: 11.0, altitude: 500.0}
calibration:
- {name: wheel_scale, value: 0.98, sigma: 0.002}
- {name: imu.gyro_bias, value: 0.004, sigma: 0.001}
calibration_covariance:
- [4.0e-06, 0.0]
- [0.0, 1.0e-06]
landmarks:
- {id: 7, x: 3.0, y: 4.0, var_x: 0.01, cov_xy: 0.001, var_y: 0.02}
complete: true
