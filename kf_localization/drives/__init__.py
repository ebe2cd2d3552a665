"""The drives and their readers. A type of drive is one class and one line here."""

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
from kf_localization.drives.odometry import Odometry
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
