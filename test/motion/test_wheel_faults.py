"""Finding the wheel at fault, from travels whose true motion is known."""

import pytest

from kf_localization.drives.base import WheelTick
from kf_localization.drives.kinematics import Wheel, kinematics_of
from kf_localization.drives.settings import DriveSettings
from kf_localization.health import wheel_causes
from kf_localization.motion.wheel_faults import WheelFaults, WheelVerdict
from kf_localization.motion.wheel_log import WheelLog

DT = 0.1
TWO = [Wheel(('left',), 0, 0.25), Wheel(('right',), 0, -0.25)]
FOUR = [Wheel(('left', 'rear_left'), 0, 0.25), Wheel(('right', 'rear_right'), 0, -0.25)]
AT_ONE_METRE_A_SECOND = WheelVerdict(speed=(1.0, 0.0))


def judged(wheels, travel, gyro_turn=None, steps=1, verdict=AT_ONE_METRE_A_SECOND):
    """Return the verdict, the mended twist and the warning after some equal steps."""
    log = WheelLog(kinematics_of(wheels, 0.5), DriveSettings(), 0.0)
    log.add(WheelTick(DT, travel, travel))
    faults = WheelFaults(wheels, 0.5)
    for _ in range(steps):
        verdict, twist = faults.judge(verdict, log.between(0, DT), gyro_turn, 0.001, DT)
    return verdict, twist, faults.notice(verdict)


def test_wheels_that_agree_are_left_alone():
    verdict, twist, notice = judged(FOUR, (0.08, 0.081, 0.12, 0.12), steps=20)
    assert not verdict.left_out and twist is None and notice is None


@pytest.mark.parametrize(
    ('rear_left', 'cause'), [(0.0, wheel_causes.WHEEL_IS_DEAD), (0.3, wheel_causes.WHEEL_SPINS)]
)
def test_one_of_four_is_left_out_at_once_and_named_later(rear_left, cause):
    travel = (0.1, rear_left, 0.1, 0.1)
    verdict, twist, notice = judged(FOUR, travel)
    assert verdict.left_out == (1,) and notice is None
    assert twist == pytest.approx((0.1, 0, 0))
    _, _, notice = judged(FOUR, travel, steps=16)
    assert notice == cause.about(wheel='rear_left')


@pytest.mark.parametrize(('speed', 'left_out', 'forward'), [(1.0, (1,), 0.1), (2.0, (0,), 0.2)])
def test_of_two_wheels_the_gyro_blames_the_one_whose_speed_jumped(speed, left_out, forward):
    before = WheelVerdict(speed=(speed, 0.0))
    verdict, twist, _ = judged(TWO, (0.1, 0.2), gyro_turn=0.0, verdict=before)
    assert verdict.left_out == left_out and not verdict.is_outvoted
    assert twist == pytest.approx((forward, 0, 0))


def test_neither_is_blamed_where_both_jumped_alike_or_there_is_no_gyro():
    halfway = WheelVerdict(speed=(1.5, 0.0))
    assert judged(TWO, (0.1, 0.2), gyro_turn=0.0, verdict=halfway)[1] is None
    assert judged(TWO, (0.0, 0.1))[1] is None


def test_two_faults_at_once_are_not_put_down_to_one_wheel():
    verdict, twist, notice = judged(FOUR, (0.1, -0.1, 0.1, -0.1), steps=16)
    assert twist is None and notice == wheel_causes.WHEELS_AT_ODDS
    assert verdict.residual == pytest.approx(0.2)


def test_a_dead_wheel_stays_out_at_rest_and_is_back_once_it_counts():
    dead, _, _ = judged(FOUR, (0.1, 0.0, 0.1, 0.1), steps=16)
    assert judged(FOUR, (0.0,) * 4, steps=50, verdict=dead)[0].left_out == (1,)
    assert not judged(FOUR, (0.1,) * 4, verdict=dead)[0].left_out


def test_a_spinning_wheel_is_believed_again_after_half_a_second():
    spinning, _, _ = judged(FOUR, (0.1, 0.3, 0.1, 0.1), steps=16)
    assert judged(FOUR, (0.1,) * 4, steps=4, verdict=spinning)[0].left_out == (1,)
    assert not judged(FOUR, (0.1,) * 4, steps=6, verdict=spinning)[0].left_out
