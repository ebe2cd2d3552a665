"""The drives, and dead reckoning on them. A type of drive is one module and one line here."""

from kf_localization.drives.ackermann import Ackermann
from kf_localization.drives.base import Drive
from kf_localization.drives.differential import Differential
from kf_localization.drives.mecanum import Mecanum
from kf_localization.drives.odometry import Odometry
from kf_localization.drives.omni import Omni
from kf_localization.drives.swerve import Swerve
from kf_localization.drives.tricycle import Tricycle
from kf_localization.drives.wheelless import Wheelless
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
