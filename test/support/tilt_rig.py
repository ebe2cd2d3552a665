"""The tilt filter on a bare snapshot, with an IMU whose readings a test writes itself."""

from kf_localization.estimator.layout import Layout, State
from kf_localization.estimator.startup import Inheritance, first_snapshot
from kf_localization.models.planar import Twist, TwistCovariance
from kf_localization.motion.model import drive_modes, drive_states
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.tilt.log import TiltLog, TiltSample
from kf_localization.motion.tilt.state import GRAVITY, TiltPriors
from kf_localization.motion.wheel_log import WheelLog
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.pipeline import Pipeline
from support.streams import AT_ORIGIN

STEP = 0.2
SAMPLES_IN_A_STEP = 10
NO_NOISE = TwistCovariance(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
LEARNED = TiltPriors(rate_bias=0.01, rate_bias_walk=1e-4, force_bias=0.1, mount=0.03)
HELD = TiltPriors(rate_bias=0.0, rate_bias_walk=0.0, force_bias=0.0, mount=0.0)
_DITHER = 1e-6
"""An accelerometer that never varies is taken for a constant, so samples alternate by this."""


class Imu:
    """A `TiltSource` at the base frame's origin."""

    name = 'imu'

    def __init__(self, priors=HELD, offset=0):
        self.priors = priors
        self.offset = offset
        self.log = TiltLog()

    def trusts_rates(self, snapshot):
        return True


class Rig:
    """A differential drive at the origin, at time zero."""

    def __init__(self, priors=HELD, node=None):
        settings = settings_of('outdoor', {'sensors': ['imu'], **AT_ORIGIN, **(node or {})})
        self.drive = Pipeline(settings).drive
        states = [*drive_states(self.drive), State('imu.time_offset')]
        layout = Layout(settings, False, states, drive_modes(self.drive))
        self.snapshot = first_snapshot(layout, 0.0, Inheritance())
        self.wheels = WheelLog(self.drive.kinematics(), self.drive.settings, 0.0)
        self.imu = Imu(priors, layout.index['imu.time_offset'])
        self.tilt = TiltFilter([self.imu], settings)
        self.tilt.start(self.snapshot)

    def feel(self, force=0j, force_z=GRAVITY, rate=0j):
        """Log steady readings for the next step, and return the time of its end."""
        for count in range(SAMPLES_IN_A_STEP):
            time = self.snapshot.time + STEP * (count + 0.5) / SAMPLES_IN_A_STEP
            dither = _DITHER * (-1) ** count
            self.imu.log.add(
                TiltSample(time, rate + dither, force + dither, force_z, (0.0, 0.0, 0.0))
            )
        return self.snapshot.time + STEP

    def roll(self, speed, turn_rate=0.0, **readings):
        """Move on by one step at the wheels' mean speed, after which the tilt filter is due."""
        end = self.feel(**readings)
        twist = Twist(speed * STEP, 0.0, turn_rate * STEP)
        self.tilt.follow(self.snapshot, end, twist, NO_NOISE, abs(twist.forward))
        self.snapshot.time = end
