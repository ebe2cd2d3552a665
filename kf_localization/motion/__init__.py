"""Dead reckoning: the prediction step of the filter, from the wheels and the gyros.

Read `model.py` for the states and the equations, and then follow a wheel tick. `wheel_log.py`
integrates it, `stepper.py` blends an interval of that log with the gyros (`turn.py`) into a
calibrated step, and `dead_reckoning.py` moves the filter by the step.
"""
