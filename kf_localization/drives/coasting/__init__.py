"""Carries the pose on while the wheels are silent.

The speed is then a state. The accelerometer changes it, and the other sensors correct it.
"""
