"""The tree of frames and the mountings, against poses that are worked out by hand."""

import math

import pytest

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.frames import TRANSFORM_GRACE, Mounting, StaticFrames
from kf_localization.messages.records import SECOND, FrameLink
from kf_localization.models.spatial import Transform, from_yaw, yaw_of
from kf_localization.parameters.schema import MountSettings, SensorSettings

TENTH = SECOND // 10
QUARTER_TURN = math.pi / 2


def link(parent, child, x=0.0, y=0.0, yaw=0.0, stamp=0):
    return FrameLink(stamp, parent, child, Transform((x, y, 0.0), from_yaw(yaw)))


def planar(transform):
    x, y, _ = transform.translation
    return x, y, yaw_of(transform.rotation)


def tree(*static, moving=()):
    frames = StaticFrames()
    frames.add(static)
    frames.joints.needed_by.add('camera')
    frames.joints.add(moving)
    return frames


def test_a_lookup_goes_up_and_down_the_tree():
    frames = tree(
        link('/base', 'mast', x=1, yaw=QUARTER_TURN),
        link('mast', '/camera', x=2),
        link('base', 'imu', y=-1),
    )
    assert planar(frames.lookup('base', '/camera')) == pytest.approx((1, 2, QUARTER_TURN))
    assert planar(frames.lookup('camera', 'imu')) == pytest.approx((-3, 1, -QUARTER_TURN))
    assert frames.lookup('base', '') == Transform() and frames.root_of('camera') == 'base'


def test_a_frame_with_no_valid_path_is_not_found():
    no_rotation = FrameLink(0, 'base', 'b', Transform(rotation=(0.0, 0.0, 0.0, 0.0)))
    frames = tree(link('base', 'a', x=math.nan), no_rotation, link('c', 'd'), link('d', 'c'))
    assert [frames.lookup('base', name) for name in 'abcde'] == [None] * 5


def test_a_joint_is_interpolated_between_static_links():
    frames = tree(
        link('base', 'mast', x=1),
        link('head', 'camera', x=2),
        moving=[link('mast', 'head'), link('mast', 'head', y=1, yaw=1.0, stamp=TENTH)],
    )
    expected = 1 + 2 * math.cos(0.5), 0.5 + 2 * math.sin(0.5), 0.5
    assert planar(frames.lookup_at('base', 'camera', TENTH // 2)) == pytest.approx(expected)


def test_a_joint_turns_the_short_way():
    frames = tree(moving=[link('base', 'head', yaw=3), link('base', 'head', yaw=-3, stamp=TENTH)])
    _, _, yaw = planar(frames.lookup_at('base', 'head', TENTH // 2))
    assert abs(yaw) == pytest.approx(math.pi)


@pytest.mark.parametrize(
    ('travel', 'gap', 'asked', 'expected'),
    [(1, 1, 2, 2), (1, 1, 3, None), (0, 1, 25, 0), (0, 1, 35, None), (1, 6, 3, None)],
    ids=['just after', 'long after', 'standing', 'standing for too long', 'in a gap'],
)
def test_how_far_a_joint_is_followed(travel, gap, asked, expected):
    moving = [link('base', 'head'), link('base', 'head', x=travel, stamp=gap * TENTH)]
    found = tree(moving=moving).lookup_at('base', 'head', asked * TENTH)
    assert (found and found.translation[0]) == expected


def mounting(frames, **settings):
    health = Health(['camera'])
    return Mounting('camera', SensorSettings(**settings), 'base', frames, health), health


def test_parameters_come_before_the_messages_frame():
    frames = tree(link('base', 'a', x=1), link('base', 'b', x=2))
    assert planar(mounting(frames)[0].find('a', '')) == (1, 0, 0)
    assert planar(mounting(frames, frame='b')[0].find('a', '')) == (2, 0, 0)
    given, _ = mounting(frames, mount=MountSettings(y=3.0, yaw=0.5))
    assert planar(given.find('a', '')) == pytest.approx((0, 3, 0.5))


def test_gazebos_name_for_a_sensor_gives_its_link():
    finder, _ = mounting(tree(link('base', 'lens', x=1)))
    assert planar(finder.find('robot::lens::camera', '')) == (1, 0, 0)


def test_a_missing_transform_is_waited_for_then_named_and_still_taken():
    frames = tree()
    finder, health = mounting(frames)
    assert finder.find('lens', 'it is not used') is None and not health.notices
    health.now += TRANSFORM_GRACE + 0.1
    assert finder.find('lens', 'it is not used') is None and finder.overdue
    expected = causes.NO_TRANSFORM.about(base='base', frame='lens', meanwhile='it is not used')
    assert health.notices == [('camera', expected)]
    frames.add([link('base', 'lens', x=1)])
    assert planar(finder.find('lens', '')) == (1, 0, 0)
