# One steered and driven wheel, as on a forklift. base_link is the middle of the fixed axle.
/**:
  ros__parameters:
    drive:
      type: tricycle
      wheel_names: [traction_joint]
      steering_names: [steering_joint]  # Positive to the left; the offset is learned.
      wheel_radius: 0.125
      wheelbase: 1.2  # m, from the axle forward to the steered wheel.
    sensors: [imu]
