"""What is done when other sensors contradict the wheels.

One sensor alone may just as well be the one that is wrong, so it takes two to overrule the wheels.

    traction.py   Compares the wheels' velocity with the accelerometer's at each step of the tilt
                  filter. It aids that filter while the two agree, and dissents when they do not.
    alignment.py  Checks that the accelerometer points the way that its mounting says. One that
                  does not is named in a warning, and its tilt is not used.
    dissent.py    Keeps each sensor's running disagreement with the wheels, and widens the pose's
                  covariance to cover it. Odometry and velocity sensors dissent here too, and are
                  fused against the wheels only while another sensor dissents as well.
    overruled.py  Words the warning when the wheels are overruled, or a dissent has lasted.

Sensors that give a position do not dissent. They weigh the bank's hypothesis `WHEELS_WRONG`, and
while one of them is heard, a dissent widens nothing.
"""
