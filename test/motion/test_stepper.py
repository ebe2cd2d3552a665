"""The stepper reads the logs, and changes nothing."""

import copy

from kf_localization.models.planar import STANDING, Twist
from kf_localization.motion.noise import MotionNoise
from kf_localization.motion.stepper import Stepper
from kf_localization.motion.unheard.coast import fall_silent
from kf_localization.motion.wheel_faults import WheelVerdict
from kf_localization.motion.wheel_log import WheelLog
from support.streams import LIGHT, Drive


def test_a_mended_step_leaves_the_account_of_standing_wheels_alone(monkeypatch):
    pipeline = Drive(seconds=1, world=LIGHT, node={'sensors': []}).run().pipeline
    drive, snapshot = pipeline.drive, pipeline.snapshot.copy()
    wheels = WheelLog(drive.kinematics(), drive.settings, snapshot.time)
    stepper = Stepper(drive, wheels, [], MotionNoise(drive.settings, snapshot.layout.hypotheses))
    before, mended = copy.deepcopy(wheels.standing), Twist(0.1, 0.0, 0.2)
    monkeypatch.setattr(stepper.faults, 'judge', lambda *_: (WheelVerdict(), mended))
    fall_silent(snapshot)
    step = stepper.step(snapshot, snapshot.time, snapshot.time + 0.1, 0.0)
    assert step.nominal.twist == mended
    assert wheels.standing == before and wheels.standing.twist == STANDING
