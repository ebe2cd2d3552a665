"""The simulator's parameters. Units are SI."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.common.files import resolve_path, share_directory
from kf_localization.parameters.declaration import Slot, group, parameter, slots_of
from kf_localization.parameters.unknown_names import assign, unknown_parameter
from kf_localization.pipeline.parameter_file import read_parameter_file


def _rate(default: float) -> Any:
    return parameter(default, 'Messages a second; 0 turns it off.', 0, 5000)


@dataclass
class RobotScenario:
    """The nominal robot, and how far the true one is drawn from it."""

    drive: str = parameter(
        'differential',
        'The kind.',
        choices=('differential', 'mecanum', 'ackermann', 'tricycle', 'swerve', 'omni'),
    )
    wheel_radius: float = parameter(0.1, 'Nominal, m.', 1e-3, 10)
    wheel_separation: float = parameter(
        0.5, "Nominal; for `omni`, the wheels' circle's diameter, m.", 1e-2, 10
    )
    wheelbase: float = parameter(0.4, 'Nominal, m.', 1e-2, 10)
    radius_error: float = parameter(0.025, 'Sigma of the error that all wheels share.', 0, 0.2)
    wheel_error: float = parameter(0.005, "Sigma of each wheel's own radius error.", 0, 0.1)
    track_error: float = parameter(0.05, "Sigma of the track's error.", 0, 0.2)
    track_factor: float = parameter(1.0, 'Effective track over nominal; 2 for skid steer.', 0.5, 4)
    side_error: float = parameter(0.05, 'Sigma of the sideways scale error of rollers.', 0, 0.2)
    steering_error: float = parameter(0.015, "Sigma of each steering joint's offset, rad.", 0, 0.2)
    axle_x: float = parameter(0.0, 'Where the robot turns, ahead of the base frame, m.', -10, 10)
    wheel_noise: float = parameter(0.012, 'Random slip of each wheel, m/sqrt(m).', 0, 1)
    side_noise: float = parameter(0.004, 'Random sideways slide, m/sqrt(m).', 0, 1)
    creep: float = parameter(0.0, 'Creep downhill for each metre and unit of slope, m.', 0, 2)
    slip_period: float = parameter(0.0, 'One wheel spins once in this time, s; 0 for never.', 0)
    slip_duration: float = parameter(2.0, 'How long it spins, s.', 0)
    slip_ratio: float = parameter(0.8, 'How much faster it turns than it rolls.', -1, 10)


@dataclass
class TerrainScenario:
    """The ground, which is flat unless these say otherwise."""

    slope: float = parameter(0.0, 'Of the plane beneath it all, rad.', 0, 0.7)
    uphill: float = parameter(0.0, 'The direction in which that rises, rad.', -6.3, 6.3)
    waves: float = parameter(0.0, 'RMS slope of long waves.', 0, 0.4)
    wave_length: float = parameter(12.0, 'Their usual length, m.', 0.5, 1e4)
    bumps: float = parameter(0.0, 'RMS slope of bumps.', 0, 0.2)
    bump_length: float = parameter(1.5, 'Their usual length, m.', 0.2, 100)


@dataclass
class RouteScenario:
    """Where the robot goes."""

    type: str = parameter('waypoints', 'What steers.', choices=('waypoints', 'random', 'cmd_vel'))
    waypoints: str = parameter('12 0; 12 8; 0 8; 0 0', '`x y; x y; ...`, driven in a loop.')
    size: float = parameter(20.0, 'Side of the square for `random`, m.', 1, 1e5)
    speed: float = parameter(1.0, 'Cruising speed, m/s.', 0.01, 10)
    wait: float = parameter(3.0, 'Standstill at the start, s.', 0)
    start_yaw: float | None = parameter(None, 'The robot starts at the origin. Unset: random.')


@dataclass
class StreamScenario:
    """How one sensor's messages reach the localizer."""

    rate: float = _rate(0.0)
    latency: float = parameter(0.0, 'Delay from stamp to arrival, s.', 0, 60)
    jitter: float = parameter(0.0, 'Largest further random delay, s.', 0, 60)
    stamp_error: float = parameter(0.0, 'Added to each stamp, s.', -60, 60)
    loss: float = parameter(0.0, 'Share of messages lost.', 0, 1)
    outage_start: float = parameter(0.0, 'When an outage begins, s.', 0)
    outage_duration: float = parameter(0.0, 'How long it lasts, s.', 0)


@dataclass
class WheelScenario(StreamScenario):
    """Encoders, on `joint_states`."""

    rate: float = _rate(50.0)
    counts: int = parameter(4096, 'Encoder counts in a turn.', 1, 1e9)
    silent_at_rest: bool = parameter(False, 'Send nothing while the wheels stand.')


@dataclass
class ImuScenario(StreamScenario):
    """Three gyros, three accelerometers and a compass, on `imu/data`."""

    rate: float = _rate(100.0)
    noise: float = parameter(3e-4, 'Gyro noise density, rad/s/sqrt(Hz).', 0, 1)
    bias: float = parameter(0.01, 'Sigma of the bias at the start, rad/s.', 0, 1)
    bias_walk: float = parameter(4e-5, 'Drift of the bias, rad/s/sqrt(s).', 0, 1)
    scale_error: float = parameter(0.007, 'Sigma of the scale error.', 0, 1)
    acceleration_noise: float = parameter(4e-3, 'Noise density, m/s^2/sqrt(Hz).', 0, 10)
    acceleration_bias: float = parameter(0.05, 'Sigma of the bias, m/s^2.', 0, 10)
    mount_error: float = parameter(0.015, 'Sigma of the error in roll and pitch, rad.', 0, 0.5)
    heading_offset: float = parameter(0.1, 'Error of the compass, rad.')
    heading_sigma: float = parameter(0.03, 'Noise of the compass, rad.', 0, 3)


@dataclass
class GpsScenario(StreamScenario):
    """A receiver, on `gps/fix`."""

    x: float = parameter(-0.3, 'The antenna on the robot, m.')
    y: float = parameter(0.15, 'The antenna on the robot, m.')
    z: float = parameter(0.6, 'The antenna on the robot, m.')
    wander: float = parameter(1.0, 'Slow error on each axis, m.', 0, 1e3)
    wander_time: float = parameter(50.0, 'Its memory, s.', 0.01)
    noise: float = parameter(0.3, 'White error on each axis, m.', 0, 1e3)
    height_factor: float = parameter(2.0, "The altitude's errors over those.", 0, 100)
    outliers: float = parameter(0.0, 'Share of fixes that are 20 to 60 m off.', 0, 1)
    latitude: float = parameter(48.0, "The world's origin, degrees.", -90, 90)
    longitude: float = parameter(11.0, "The world's origin, degrees.", -180, 180)


@dataclass
class LandmarkScenario(StreamScenario):
    """A camera, on `landmarks`."""

    map_file: str = parameter('', 'The true landmarks, CSV `id,x,y`.')
    x: float = parameter(0.2, 'The camera ahead of the base, m.')
    field_of_view: float = parameter(1.309, 'To each side, rad (75 degrees).', 0, 3.2)
    max_range: float = parameter(6.0, 'Reach, m.', 0.5)
    range_noise: float = parameter(0.05, 'As a share of the range.', 0, 1)
    bearing_noise: float = parameter(0.0349, 'In rad (2 degrees).', 0, 1)
    wrong_ids: float = parameter(0.0, "Share of sightings with another landmark's id.", 0, 1)
    clutter: float = parameter(0.0, 'Mean number of false sightings in a message.', 0, 100)
    ids: bool = parameter(True, 'True: a MarkerArray. False: a PoseArray.')


@dataclass
class RangeScenario(StreamScenario):
    """A radio that ranges to one beacon after another, on `ranges`, in frames `beacon_ID`."""

    map_file: str = parameter('', 'The true beacons, CSV `id,x,y` and optionally `z`.')
    noise: float = parameter(0.1, 'White error, m.', 0, 100)
    scale: float = parameter(1.02, 'Reported range over true range.', 0.5, 2)
    blocked: float = parameter(0.1, 'Share of ranges that are up to 3 m too long.', 0, 1)


@dataclass
class PoseScenario(StreamScenario):
    """An indoor positioning system, on `pose`."""

    sigma: float = parameter(0.1, 'White error on each axis, m.', 0, 1e3)
    yaw_sigma: float = parameter(0.05, 'White yaw error, rad.', 0, 3)


@dataclass
class OdometryScenario(StreamScenario):
    """A scan matcher, on `lidar/odometry`."""

    x: float = parameter(0.15, 'The lidar ahead of the base, m.')
    scale_error: float = parameter(0.01, 'Sigma of the error of its distances.', 0, 1)
    mount_error: float = parameter(0.02, "Sigma of the error of its mounting's yaw, rad.", 0, 1)
    noise: float = parameter(0.012, 'Drift on each axis, m/sqrt(m).', 0, 1)
    turn_noise: float = parameter(0.003, 'Drift of its heading, rad/sqrt(m).', 0, 1)


@dataclass
class VelocityScenario(StreamScenario):
    """The receiver's velocity, east, north and up, on `gps/vel`."""

    noise: float = parameter(0.05, 'White error on each axis, m/s.', 0, 10)


MISHAPS = {
    'none': 'nothing goes wrong',
    'stuck': 'the wheels turn and the robot goes nowhere',
    'carried': 'the wheels stand, and the robot moves to its left at `size` m/s',
    'lifted': 'the wheels stand, and the robot is lifted by `size` m and put down',
    'slides': 'the robot slides downhill, at up to `size` m/s',
    'encoder_dies': 'the first encoder stops counting',
    'wheel_spins': 'the first wheel turns faster than it rolls, by `size` m/s',
    'gyro_zeroes_itself': 'the gyro takes any rate below `size` rad/s for its bias',
    'gyro_dead_band': 'the gyro reads zero below `size` rad/s',
    'gyro_range': 'the gyro reads `size` times the rate',
    'gyro_warms': "the gyro's bias moves by `size` rad/s, and stays",
    'fix_repeats': 'the receiver repeats its last fix',
    'fix_jumps': 'the fixes are `size` m to the east',
    'multipath': 'the fixes slide `size` m to the east and back',
    'corridor': 'the scan matcher sees no forward motion',
    'odometry_restarts': 'the scan matcher starts again from zero',
}


@dataclass
class MishapScenario:
    """One thing that goes wrong for a while."""

    type: str = parameter(
        'none', '; '.join(f'`{k}`: {v}' for k, v in MISHAPS.items()) + '.', choices=tuple(MISHAPS)
    )
    start: float = parameter(30.0, 'When it begins, s.', 0)
    duration: float = parameter(15.0, 'How long it lasts, s.', 1e-3)
    size: float = parameter(1.0, 'How bad it is; see `type`.')

    def is_on(self, kind: str, time: float) -> bool:
        """Tell whether a kind of mishap is happening."""
        return self.type == kind and 0 <= time - self.start < self.duration

    def progress(self, kind: str, time: float) -> float:
        """Return the share of a kind of mishap that is over."""
        return min(max((time - self.start) / self.duration, 0.0), 1.0) * (self.type == kind)


@dataclass
class Scenario:
    """A whole simulation."""

    seed: int = parameter(1, 'The same seed gives the same run.', 0, 2**31)
    duration: float = parameter(0.0, 'The node ends after this time, s; 0 for never.', 0)
    time_scale: float = parameter(
        1.0, 'Speed against real time; needs `publish_clock`.', 0.01, 100
    )
    publish_clock: bool = parameter(False, 'Publish `/clock`, for `use_sim_time`.')
    wait_for_subscribers: bool = parameter(False, 'Start once each sensor has a subscriber.')
    bag: str = parameter('', 'A new folder to record the run in.')
    frame_prefix: str = parameter('', "Goes before the robot's frame names.")
    truth_rate: float = _rate(10.0)
    robot: RobotScenario = group(RobotScenario)
    terrain: TerrainScenario = group(TerrainScenario)
    route: RouteScenario = group(RouteScenario)
    wheels: WheelScenario = group(WheelScenario)
    imu: ImuScenario = group(ImuScenario)
    gps: GpsScenario = group(GpsScenario)
    landmarks: LandmarkScenario = group(LandmarkScenario)
    ranges: RangeScenario = group(RangeScenario)
    pose: PoseScenario = group(PoseScenario)
    odometry: OdometryScenario = group(OdometryScenario)
    velocity: VelocityScenario = group(VelocityScenario)
    mishap: MishapScenario = group(MishapScenario)
    foreign: tuple[str, ...] = ()
    """Names that were passed over as other nodes'."""

    def slots(self) -> dict[str, Slot]:
        """Return all parameters by name."""
        return dict(slots_of(self))


def build_scenario(values: Mapping[str, Any], folder: Path | None = None) -> Scenario:
    """Check dotted names and their values."""
    scenario = Scenario()
    scenario.foreign = assign(scenario.slots(), values)
    for name, sensor in (('landmarks', scenario.landmarks), ('ranges', scenario.ranges)):
        if sensor.rate:
            if not sensor.map_file:
                raise InputError(f'{name}.map_file must be set when {name}.rate is not 0')
            sensor.map_file = str(resolve_path(sensor.map_file, folder))
    if scenario.time_scale != 1 and not scenario.publish_clock:
        raise InputError('time_scale other than 1 needs publish_clock')
    return scenario


def scenario_file(name: str) -> Path:
    """Find a scenario by its path, or by the name of one that comes with the package."""
    folder = share_directory() / 'config' / 'scenarios'
    for path in (Path(name), folder / f'{name}.yaml'):
        if path.is_file():
            return path.absolute()
    known = ', '.join(sorted(path.stem for path in folder.glob('*.yaml')))
    raise InputError(f'no scenario {name!r}; give a file, or one of {known}')


def load_scenario(name: str, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read the simulator's part of a scenario file."""
    file = read_parameter_file(scenario_file(name), 'sim_node')
    scenario = build_scenario({**file.values, **(changes or {})}, file.folder)
    for change in set(changes or ()) & set(scenario.foreign):
        raise unknown_parameter(change, scenario.slots())
    return scenario
