"""What Gazebo and RViz are given to show, checked against what it stands for."""

import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from kf_localization.offline.replay.feed import play
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.markers import Markers
from kf_localization.sim.scenario import load_scenario
from kf_localization.sim.world import World
from kf_localization.tools.launching import scene
from support import ROOT
from support.streams import Drive

FIELD = ElementTree.parse(ROOT / 'config/gazebo/field.sdf').find('world')
ROBOT = FIELD.find('model[@name="robot"]')
LAYOUT = ROOT / 'config/layout.rviz'
SCENARIOS = sorted(path.stem for path in ROOT.glob('config/scenarios/*.yaml'))
ADD, DELETE, DELETE_ALL = 0, 2, 3


def numbers(text):
    return [float(word) for word in text.split()]


def sdf_pose(element):
    return numbers(element.findtext('pose', '0 0 0 0 0 0'))


def urdf_pose(joint):
    origin = joint.find('origin')
    return numbers(f'{origin.get("xyz")} {origin.get("rpy", "0 0 0")}')


def joints_by_child(model):
    return {joint.find('child').get('link'): joint for joint in model.findall('joint')}


def view_of(path):
    return yaml.safe_load(path.read_text())['Visualization Manager']['Views']['Current']


def assert_view_fits(view, points):
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    assert (view['X'], view['Y']) == pytest.approx((low + high) / 2, abs=0.6)
    assert 0.5 < max((high - low) * view['Scale'] / (900, 650)) < 1


def example_circle():
    """Return points on the path that the guide's command drives from the world's spawn pose."""
    guide = (ROOT / 'docs/node.md').read_text()
    speed, rate = map(float, re.search(r'{x: ([\d.]+)}, angular: {z: ([\d.]+)}', guide).groups())
    x, y, *_, yaw = sdf_pose(ROBOT)
    angles, radius = np.linspace(0, 2 * math.pi, 200), speed / rate
    east, north = np.sin(angles) - math.sin(yaw), math.cos(yaw) - np.cos(angles)
    return np.column_stack((x + radius * east, y + radius * north))


def true_route(name):
    deliveries = World(load_scenario(name, {'imu.rate': 0, 'landmarks.rate': 0})).run(150)
    return [d.record.pose.translation[:2] for d in deliveries if d.topic == 'ground_truth']


def test_everything_in_the_field_has_a_colour():
    colours = [visual.findtext('material/diffuse') for visual in FIELD.iter('visual')]
    assert all(colours) and len(set(colours)) > 5
    ground = FIELD.findtext('model[@name="ground"]//diffuse')
    assert ground not in [each.text for each in ROBOT.iter('diffuse')]


def test_the_scenery_has_no_physics_and_stands_clear_of_the_example_route():
    scenery, route = FIELD.find('model[@name="scenery"]'), example_circle()
    assert scenery.findtext('static') == 'true' and scenery.find('.//collision') is None
    standing = [visual for visual in scenery.iter('visual') if sdf_pose(visual)[2] > 0.01]
    assert len(standing) > 5
    for visual in standing:
        if size := visual.findtext('.//size'):
            half = np.array(numbers(size)[:2]) / 2
        else:
            half = float(visual.findtext('.//radius'))
        gaps = np.maximum(np.abs(route - sdf_pose(visual)[:2]) - half, 0)
        assert np.hypot(*gaps.T).min() > 1, visual.get('name')


def test_the_gazebo_model_for_rviz_matches_the_world_and_the_parameters():
    model = ElementTree.parse(ROOT / 'config/gazebo/robot.urdf')
    joints, values = joints_by_child(model), read_parameter_file(ROOT / 'config/gazebo/robot.yaml')
    assert {link.get('name') for link in model.findall('link')} == {'base_link', *joints}
    assert model.find('link//box').get('size') == ROBOT.findtext('link/collision//size')
    for joint in ROBOT.findall('joint'):
        child = joint.findtext('child')
        link = ROBOT.find(f'link[@name="{child}"]')
        assert joints[child].get('name') == joint.get('name')
        assert urdf_pose(joints[child]) == sdf_pose(link)
        shape = model.find(f'link[@name="{child}"]//geometry/*')
        assert shape.get('radius') == link.findtext('collision//radius')
    moving = {each.get('name') for each in joints.values() if each.get('type') != 'fixed'}
    assert moving == {each.text for each in ROBOT.iter('joint_name')}
    for sensor in ROBOT.iter('sensor'):
        mount = [values.values.get(f'{sensor.get("name")}.mount.{axis}', 0) for axis in 'xyz']
        frame = sensor.findtext('gz_frame_id')
        assert urdf_pose(joints[frame]) == sdf_pose(sensor) == [*mount, 0, 0, 0]


@pytest.mark.parametrize('prefix', ['', 'rover/'])
@pytest.mark.parametrize('name', SCENARIOS)
def test_the_simulators_model_fits_the_scenario(name, prefix):
    scenario, drive = load_scenario(name, {'frame_prefix': prefix}), settings_of(name).drive
    model = ElementTree.fromstring(scene.robot_model(scenario))
    joints = joints_by_child(model)
    assert {link.get('name') for link in model.findall('link')} == {f'{prefix}base_link', *joints}
    for _, parent, frame, mounting in World(scenario).mountings():
        joint = joints.pop(frame)
        assert joint.find('parent').get('link') == parent
        assert urdf_pose(joint) == [*mounting.translation, 0, 0, 0]

    expected = {}
    along = [drive.wheelbase / 2, -drive.wheelbase / 2] if drive.type == 'mecanum' else [0]
    for side, names in ((1, drive.left_wheel_names), (-1, drive.right_wheel_names)):
        for wheel, x in zip(names, along, strict=True):
            expected[wheel] = [x, side * drive.wheel_separation / 2, drive.wheel_radius]
    assert {each.get('name'): urdf_pose(each)[:3] for each in joints.values()} == expected
    assert {float(each.get('radius')) for each in model.iter('cylinder')} == {drive.wheel_radius}


def test_the_layout_shows_the_model_and_offers_the_frames_on_the_default_route():
    displays = yaml.safe_load(LAYOUT.read_text())['Visualization Manager']['Displays']
    shown = {each['Class'].split('/')[1]: each for each in displays if each['Enabled']}
    topic = shown['RobotModel']['Description Topic']
    assert (topic['Value'], topic['Durability Policy']) == ('robot_description', 'Transient Local')
    assert 'TF' not in shown and any(each.get('Show Names') for each in displays)
    reach = np.abs(true_route('outdoor')).max()
    assert shown['Grid']['Plane Cell Count'] / 2 > 2 * reach
    assert_view_fits(view_of(LAYOUT), true_route('outdoor'))


@pytest.mark.parametrize('name', SCENARIOS)
def test_the_view_is_centred_on_the_scenarios_route(name, tmp_path):
    path = scene.write_layout(scene.scenario_route(load_scenario(name).route), tmp_path)
    assert_view_fits(view_of(path), true_route(name))


def test_the_view_is_centred_on_gazebos_example_route(tmp_path):
    path = scene.write_layout(scene.gazebo_route(), tmp_path)
    assert_view_fits(view_of(path), example_circle())


class Screen:
    """The markers that a viewer holds, by the rules in visualization_msgs/Marker."""

    def __init__(self):
        self._expiries = {}

    def take(self, fields, now):
        for marker in fields['markers']:
            action, key = marker.get('action', ADD), (marker.get('ns'), marker.get('id', 0))
            if action == DELETE_ALL:
                self._expiries.clear()
            elif action == DELETE:
                self._expiries.pop(key, None)
            else:
                self._expiries[key] = now + (marker['lifetime']['sec'] or math.inf)

    def at(self, now):
        return {key for key, expiry in self._expiries.items() if now < expiry}


def mapping_pipeline(sim_time):
    return Drive('mapping', 10).run(node={'use_sim_time': sim_time}).pipeline


@pytest.mark.parametrize('speed, sim_time', [(1, False), (1, True), (2.5, True), (100, True)])
def test_markers_do_not_blink_at_any_speed_of_the_clock(speed, sim_time):
    pipeline, screen, period = mapping_pipeline(sim_time), Screen(), 0.25 * speed
    markers, seen = Markers(pipeline), []
    for call in range(12):
        screen.take(markers.fields(pipeline.latest[1]), call * period)
        seen += screen.at(call * period), screen.at((call + 1) * period)
    assert {'uncertainty', 'landmarks', 'landmark_uncertainty'} <= {name for name, _ in seen[0]}
    assert all(each == seen[0] for each in seen)
    if not sim_time:
        assert not screen.at(12 * period + 3), "a dead node's markers must go"


@pytest.mark.parametrize('restart', [False, True])
def test_forgotten_landmarks_leave_the_screen_at_once(restart):
    pipeline, screen = mapping_pipeline(True), Screen()
    markers = Markers(pipeline)
    screen.take(markers.fields(pipeline.latest[1]), 0)
    assert ('landmarks', 0) in screen.at(0)
    if restart:
        pipeline = Pipeline(pipeline.settings)
        markers = Markers(pipeline)
    else:
        pipeline.reset()
    for role, arrival, record in Drive('mapping', 1).messages:
        if role == 'drive':
            pipeline.receive(role, record, arrival)
    markers.follow(pipeline.latest[1])
    screen.take(markers.fields(pipeline.latest[1]), 0)
    assert screen.at(0) == {('uncertainty', 0)}


def test_the_ellipse_is_an_outline_that_waits_for_a_position_and_dead_reckoning_for_a_heading():
    drive = Drive(seconds=60, world={'route.start_yaw': 2.0})
    pipeline, drawn = Pipeline(drive.run().pipeline.settings), []
    markers = Markers(pipeline)
    for role, result in play(pipeline, drive.messages):
        if role == 'drive' and round(50 * result[1].time) % 25 == 0:
            markers.follow(result[1])
            drawn.append({each.get('ns'): each for each in markers.fields(result[1])['markers']})
    assert 'uncertainty' not in drawn[0]
    outline = drawn[-1]['uncertainty']['points']
    assert len(outline) > 20 and outline[0] == pytest.approx(outline[-1])
    last = next(each for each in reversed(drawn) if 'estimate' in each)
    ends = [[*last[name]['points'][-1].values()] for name in ('estimate', 'dead_reckoning')]
    assert math.dist(*ends) < 2


def test_a_robot_with_no_map_frame_is_shown_in_odom(tmp_path):
    frames = [
        scene.world_frame(ROOT / f'config/robots/nav2_{n}.yaml', '') for n in ('amcl', 'gps')
    ]
    assert frames == ['odom', 'map']
    layout = yaml.safe_load(scene.write_layout([(0, 0)], tmp_path, 'odom').read_text())
    assert layout['Visualization Manager']['Global Options']['Fixed Frame'] == 'odom'
