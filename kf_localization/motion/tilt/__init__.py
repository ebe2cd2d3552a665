"""The tilt filter: a small EKF beside the planar one, for tilt, height and the IMU's velocity.

It is a strapdown filter that works in the base frame and knows no heading. The gyro and the
accelerometer predict it, and the wheels' velocity corrects it. The bank gives it the turn
about z, and takes the tilt from it as known. "Tilt and height" in docs/model.md has the equations.

    state.py           The states, by name, and the kinematics of the up vector.
    log.py             The IMU's samples, integrated over any recent interval.
    initialisation.py  The state at the start, and when an IMU's readings begin or resume.
    prediction.py      The process model, with its Jacobian and its noise.
    correction.py      The measurement models, and the Kalman update.
    ground.py          How uneven the ground is, which sets the noise of one measurement.
    height.py          The updates by altitudes.
    filter.py          `TiltFilter`, which runs these steps inside the bank's snapshots.

Throughout the package, the x and y of a vector in the base frame are one complex number, x + iy.
Multiplying by exp(i a) turns it by the angle a about z. Re(conj(p) q) is the dot product of p and
q, and Im(conj(p) q) is the z of their cross product.
"""
