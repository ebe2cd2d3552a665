"""One robot of each further drive, for the simulator and for the localizer."""

from kf_localization.sim.chassis import drive_parameters
from kf_localization.sim.scenario import RobotScenario

KINDS = ('ackermann', 'tricycle', 'swerve', 'omni')
SIZE = {'wheel_radius': 0.15, 'wheel_separation': 0.55, 'wheelbase': 0.7}


def simulated(kind):
    return {f'robot.{name}': value for name, value in {'drive': kind, **SIZE}.items()}


def described(kind):
    values = drive_parameters(RobotScenario(drive=kind, **SIZE))
    return {f'drive.{k}': list(v) if isinstance(v, tuple) else v for k, v in values.items()}
