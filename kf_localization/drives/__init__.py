"""The drives and their readers. A type of drive is one class, and one line in `DRIVES`.

A drive provides two things (`base.py`). Its reader turns messages into `WheelTick`s, which hold
the distances that the wheels have rolled. Its `Kinematics` turn those into the body's motion.

The drives of `layouts.py` are read from joint states, by `joint_reader.py` with an `Encoder` for
each wheel joint. The drive in `odometry/` takes the motion that a driver has already worked out.
"""

from kf_localization.drives.base import Drive
from kf_localization.drives.layouts import (
    Ackermann,
    Differential,
    Mecanum,
    Omni,
    Swerve,
    Tricycle,
    Wheelless,
)
from kf_localization.drives.odometry.drive import Odometry
from kf_localization.parameters.schema import Settings

DRIVES: dict[str, type[Drive]] = {
    'differential': Differential,
    'mecanum': Mecanum,
    'ackermann': Ackermann,
    'tricycle': Tricycle,
    'swerve': Swerve,
    'omni': Omni,
    'odometry': Odometry,
    'none': Wheelless,
}


def drive_of(settings: Settings) -> Drive:
    """Return the drive that the settings describe."""
    return DRIVES[settings.drive.type](settings)
