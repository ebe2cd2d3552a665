"""Steering angles, and the columns that they give, against the geometry of a turning circle."""

import math

import pytest

from kf_localization.drives.kinematics import Wheel
from kf_localization.drives.settings import DriveSettings
from kf_localization.drives.steering import Steering

MODULE = Wheel(('wheel',), x=1.0, y=0.0, steering='pivot')


def module_at(position, **settings):
    steering = Steering(DriveSettings(**settings), [MODULE])
    steering.note('pivot', position, now=0.0)
    return steering


def test_a_steered_wheel_is_resolved_along_x_and_y():
    travel, speed, rolled = module_at(math.atan2(3, 4)).split(travel=[0.5], speed=[5.0])
    assert travel == pytest.approx([0.4, 0.3]) and speed == pytest.approx([4, 3])
    assert rolled == [0.5, 0.5]


def test_the_sign_and_the_scale_apply_before_the_offset():
    settings = {'steering_scale': 0.1, 'steering_offset': 0.5, 'reversed_wheel_names': ('pivot',)}
    x, y = module_at(2.0, **settings).split([1.0], [1.0]).travel
    assert math.atan2(y, x) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ('before', 'after', 'midway'),
    [(0.2, 0.6, 0.4), (3.0, -3.0, math.pi), (0.1, 3.1, 3.1)],
    ids=['steering', 'across the wrap', 'turning round'],
)
def test_travel_goes_by_the_angle_midway_and_speed_by_the_latest(before, after, midway):
    steering = module_at(before)
    steering.split([1.0], [1.0])
    steering.note('pivot', after, now=0.1)
    travel, speed, _ = steering.split([1.0], [1.0])
    assert travel == pytest.approx([math.cos(midway), math.sin(midway)])
    assert speed == pytest.approx([math.cos(after), math.sin(after)])


def test_both_front_wheels_of_a_car_show_the_same_turn():
    wheelbase, half_track, radius, turn = 0.8, 0.25, 2.0, 0.1
    sides = {'left': half_track, 'right': -half_track}
    rear = [Wheel((f'rear_{side}',), 0.0, y) for side, y in sides.items()]
    front = [Wheel((), wheelbase, y, steering=side) for side, y in sides.items()]
    steering = Steering(DriveSettings(), rear + front)
    for side, y in sides.items():
        steering.note(side, math.atan(wheelbase / (radius - y)), now=0.0)
    rims = [turn * (radius - y) for y in sides.values()]
    travel, _, rolled = steering.split(rims, rims)
    assert travel == pytest.approx([*rims, turn * wheelbase, turn * wheelbase])
    assert rolled == pytest.approx([*rims, turn * radius, turn * radius])


def test_a_joint_is_missing_until_it_has_a_position():
    steering = module_at(math.nan)
    assert steering.missing == ['pivot']
    steering.note('pivot', 0.0, now=3.0)
    assert not steering.missing and steering.read_at == {'pivot': 3.0}
