"""Brings odometry of a frame that is mounted on the robot, such as a camera, into the base frame.

`mount` is that frame's pose in the base frame, or None if the two are the same.
"""

from kf_localization.messages.poses import FARTHEST
from kf_localization.models.planar import ORIGIN, STANDING, Pose, Twist, compose
from kf_localization.models.spatial import Transform, conjugate, normalised, rotate, yaw_of

_LEAST_UPRIGHT = 0.3
"""The x and y of a frame that is tilted to a smaller cosine miss too much of the twist."""
_NO_ROTATION = Transform().rotation


class BasePose:
    """Follows the base frame's pose in the plane, by the poses of a frame that is mounted on it.

    A camera's fixed frame may be level, or as tilted as the camera was at first. So each of its
    steps is brought into the base frame, where the fixed frame cancels. With the mount M and the
    camera's poses P,

        step = M inverse(P_last) P inverse(M)

    The steps' x, y and yaw are then composed in the plane.
    """

    def __init__(self) -> None:
        self._last_mounted_pose: Transform | None = None
        self._base_pose = ORIGIN

    def update(self, pose: Transform, mount: Transform | None) -> Pose | None:
        """Take a message's pose; return the base frame's, or None if it is not usable."""
        rotation = normalised(pose.rotation) if any(pose.rotation) else _NO_ROTATION
        x, y, z = pose.translation
        if rotation is None or not abs(x) + abs(y) < FARTHEST:
            return None
        if mount is None:
            return x, y, yaw_of(rotation)

        pose = Transform((x, y, z if abs(z) < FARTHEST else 0.0), rotation)
        last = self._last_mounted_pose
        self._last_mounted_pose = pose
        _, _, _, w = rotation
        is_at_zero = x == y == 0 and abs(w) == 1
        if is_at_zero:
            # A fall back to zero is passed on as one, so that a restart of the driver shows.
            if last is None or any(last.translation):
                self._base_pose = ORIGIN
        elif last and pose != last:
            step = mount.then(last.inverse().then(pose)).then(mount.inverse())
            forward, left, _ = step.translation
            self._base_pose = compose(self._base_pose, (forward, left, yaw_of(step.rotation)))
        return self._base_pose


def twist_in_base(twist: Twist, mount: Transform | None) -> Twist:
    """Return the base frame's twist, from that along a mounted frame's x and y and about its z.

    The base frame moves in its plane with the twist (u, v, t). At the mount's place (x, y), that
    is the velocity (u - t y, v + t x). Let [[a, b], [c, d]] be the upper left of the rotation
    from the base frame's axes to the mounted frame's. The message then has

        forward = a (u - t y) + b (v + t x)
        left    = c (u - t y) + d (v + t x)
        turn    = (a d - b c) t

    where a d - b c is the cosine of the mount's tilt. This function solves for u, v and t.
    """
    if mount is None:
        return twist
    to_mounted = conjugate(mount.rotation)
    a, c, _ = rotate(to_mounted, (1.0, 0.0, 0.0))
    b, d, _ = rotate(to_mounted, (0.0, 1.0, 0.0))
    upright = a * d - b * c
    if abs(upright) < _LEAST_UPRIGHT:
        return STANDING
    forward_at_mount = (d * twist.forward - b * twist.left) / upright
    left_at_mount = (a * twist.left - c * twist.forward) / upright
    turn = twist.turn / upright
    x, y, _ = mount.translation
    return Twist(forward_at_mount + turn * y, left_at_mount - turn * x, turn)
