"""`Traction` on exact readings, where the difference of the two velocities is known."""

import cmath
import math

import pytest

from kf_localization.health import causes, wheel_causes
from kf_localization.motion.doubted import dissent
from kf_localization.motion.doubted.traction import Traction
from kf_localization.motion.tilt.state import TILT_STATE, UP
from support.tilt_rig import LEARNED, STEP, Rig


class Robot(Rig):
    """A rig that has driven at a steady speed for long enough to know its tilt."""

    def __init__(self, speed):
        super().__init__(LEARNED)
        self.traction = Traction(self.wheels, self.tilt)
        assert not self.go(4.0, speed)

    def go(self, seconds, speed, force=0j):
        outcomes = []
        for _ in range(round(seconds / STEP)):
            self.roll(speed, force=force)
            outcomes += self.traction.check(self.snapshot)
        return outcomes

    def shuttle(self, turned_by):
        """Speed up and brake at 1 m/s^2, with an accelerometer that is turned about z."""
        speed, outcomes = 0.0, []
        for acceleration in ([1.0] * 5 + [-1.0] * 5) * 4:
            force = acceleration * cmath.exp(1j * turned_by)
            outcomes += self.go(STEP, speed + acceleration * STEP / 2, force)
            speed += acceleration * STEP
        return outcomes

    @property
    def state(self):
        return TILT_STATE.get(self.snapshot)


def causes_in(outcomes):
    """Return the distinct causes of the outcomes' warnings."""
    found = [each.notice.cause for each in outcomes if each.notice]
    return [cause for index, cause in enumerate(found) if cause not in found[:index]]


def test_wheels_that_agree_with_the_accelerometer_are_never_doubted():
    robot = Robot(0.0)
    assert not robot.shuttle(turned_by=0.0) and robot.state.is_aligned


@pytest.mark.parametrize(
    ('speed', 'cause'), [(1.0, wheel_causes.FEELS_OTHER_SPEED), (0.0, wheel_causes.FEELS_CARRIED)]
)
def test_a_change_of_speed_that_the_wheels_miss_is_added_up_and_named(speed, cause):
    robot = Robot(speed)
    robot.go(STEP, speed, force=-1.0 / STEP)
    early = robot.go(2.0, speed)
    assert early and not causes_in(early)
    assert causes_in(robot.go(1.0, speed)) == [cause]
    (so_far,) = dissent.standing(robot.snapshot).values()
    # The step of the jolt is not in it, since a lag of the wheels could explain that one.
    assert so_far.missed == pytest.approx(-3.0, abs=0.05)
    assert so_far.speed == pytest.approx(1.0, abs=0.02)
    assert robot.state.vector(UP) == pytest.approx(0, abs=1e-3)
    assert robot.snapshot.pose == pytest.approx((0, 0, 0))


def test_the_dissent_ends_when_the_wheels_grip_again():
    robot = Robot(1.0)
    robot.go(STEP, 1.0, force=-1.0 / STEP)
    assert robot.go(1.0, 1.0)
    assert not robot.go(STEP, 0.0) and not dissent.standing(robot.snapshot)


def test_a_difference_within_the_tyres_give_is_left_to_the_tilt_filter():
    robot = Robot(1.0)
    assert not robot.go(STEP, 1.0, force=-0.15 / STEP) + robot.go(8.0, 1.0)
    assert robot.state.base_velocity == pytest.approx(1.0, abs=0.02)


def test_a_difference_that_keeps_growing_is_put_down_to_the_bias():
    robot = Robot(1.0)
    assert not robot.go(8.0, 1.0, force=1.0)
    assert robot.state.base_velocity == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize('angle', [math.pi, math.pi / 2])
def test_an_accelerometer_that_is_turned_is_named_and_not_used(angle):
    robot = Robot(0.0)
    assert causes_in(robot.shuttle(angle)) == [causes.ACCELEROMETER_TURNED]
    assert not robot.state.is_aligned
