"""Healthy, ordinary robots drawn from a seed: any size, speed, drive, encoder and sensors.

`traits` draws a robot, `truth` drives it, `wheels` and `sensors` measure that, and `build` puts
the recording together.
"""
