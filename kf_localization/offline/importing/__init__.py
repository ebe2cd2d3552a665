"""Turns robot_localization's parameter files into one of ours."""
