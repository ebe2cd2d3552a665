# The mecanum robot of the Politecnico di Milano robotics course. Wheels alone.
/**:
  ros__parameters:
    drive:
      type: mecanum
      left_wheel_names: [front_left, rear_left]
      right_wheel_names: [front_right, rear_right]
      wheel_radius: 0.0755  # The recordings' own fit; the nominal 0.07 is 8 % off.
      wheel_separation: 0.326
      wheelbase: 0.386
      position_scale: 0.029919930  # 2 pi over 42 counts and a 5:1 gear.
      velocity_scale: 0.0033333333  # From rad/min at the motor.
