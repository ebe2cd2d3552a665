"""Moves the pose: the wheels' log, the calibrated step, the robot's state and the tilt."""
