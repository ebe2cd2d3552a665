"""A small filter beside the planar one, for tilt, height and the velocity by the accelerometer.

It works in the base frame and knows no heading. A horizontal vector is the complex x + iy.
"""
