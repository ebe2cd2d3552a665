"""Dead reckoning while the wheels send nothing, and catching up when they are heard again.

In a silence the robot is either *coasting*, with its velocity as a state of the bank, or *halted*,
with its pose held. `DeadReckoning` drives these modules, in this order:

    silence.py    `Silences` logs the ticks, and says over which intervals the wheels were silent.
    last_wheel_state.py  What the wheels showed before a silence, from which the coasting starts.
    coast.py      The record of the present silence, and the changes between the robot's states.
    coasting.py   `Coasting` predicts each step of a silence. It uses the next three modules.
    speed.py      Predicts the velocity, by the accelerometer if there is one.
    halting.py    Notices that a coasting robot has stopped, or that a halted one has set off.
    direction.py  Notices that a robot which has only a course for its heading faces backwards.
    gap.py        When the wheels return, sets what they counted against what was coasted.

A robot with no wheels at all is in one endless silence.
"""
