"""Sets the wheels' speed against the accelerometer's, which shows what the wheels cannot see.

That is a collision, wheels that all spin or skid, and being lifted.
"""
