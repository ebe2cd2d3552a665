"""What RViz is given to show: the fixed frame, and for a simulated robot a model and a view."""

import math
from pathlib import Path
from tempfile import NamedTemporaryFile
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import yaml

from kf_localization.common.errors import InputError
from kf_localization.common.files import share_directory
from kf_localization.models.planar import Point
from kf_localization.models.spatial import Vector
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.sim.chassis import Chassis
from kf_localization.sim.scenario import RouteScenario, Scenario
from kf_localization.sim.world import World

_VIEW_PIXELS = 900, 650
"""What the layout's window leaves for the view, beside the panel."""
_MARGIN = 3.0
"""The room that the view leaves around the route, for the ellipses and the fixes, m."""
_COLOURS = {
    'orange': '0.95 0.5 0.1 1',
    'black': '0.1 0.1 0.1 1',
    'white': '0.95 0.95 0.95 1',
}


def gazebo_route() -> list[Point]:
    """Return the corners around the circle that the guide's `cmd_vel` drives in field.sdf."""
    radius, spawn_yaw = 0.5 / 0.1, 0.8
    x, y = -radius * math.sin(spawn_yaw), radius * math.cos(spawn_yaw)
    return [(x - radius, y - radius), (x + radius, y + radius)]


def scenario_route(route: RouteScenario) -> list[Point]:
    """Return points that span a scenario's route, which starts at the origin."""
    if route.type != 'waypoints':
        half = route.size / 2
        return [(-half, -half), (half, half)]
    pairs = (map(float, text.split()) for text in route.waypoints.replace(',', ' ').split(';'))
    return [(0.0, 0.0), *((x, y) for x, y in pairs)]


def world_frame(file: Path, namespace: str, name: str = 'ekf_node') -> str:
    """Return the frame that the localizer estimates in, which RViz must hold fixed."""
    try:
        return read_parameter_file(file, f'{namespace}/{name}').settings().world_frame
    except InputError:  # What is wrong with the file is for the node to say.
        return 'map'


def write_layout(route: list[Point], folder: str, frame: str = 'map') -> Path:
    """Write a copy of the package's layout whose view is centred on `route` and holds it."""
    layout = yaml.safe_load((share_directory() / 'config' / 'layout.rviz').read_text())
    layout['Visualization Manager']['Global Options']['Fixed Frame'] = frame
    view, scales = layout['Visualization Manager']['Views']['Current'], []
    for axis, values, pixels in zip('XY', zip(*route, strict=True), _VIEW_PIXELS, strict=True):
        view[axis] = round((min(values) + max(values)) / 2, 2)
        scales.append(pixels / (max(values) - min(values) + 2 * _MARGIN))
    view['Scale'] = min(scales)
    with NamedTemporaryFile('w', dir=folder, prefix='layout_', suffix='.rviz', delete=False) as f:
        yaml.safe_dump(layout, f, sort_keys=False)
    return Path(f.name)


def robot_model(scenario: Scenario) -> str:
    """Return a URDF with the scenario's wheels, joint names and sensor mountings."""
    world, robot, base = World(scenario), scenario.robot, f'{scenario.frame_prefix}base_link'
    radius, track = robot.wheel_radius, robot.wheel_separation
    wheels = Chassis(robot).wheels
    front, rear = max(each.x for each in wheels), min(each.x for each in wheels)
    length = max(front - rear + 2 * radius, 1.3 * track)
    width = min(0.5 * radius, 0.25 * track)

    model = Element('robot', name='simulated_robot')
    body = _text((length, track - 1.2 * width, 0.6 * radius))
    _link(
        model,
        base,
        'orange',
        Element('box', size=body),
        xyz=_text(((front + rear) / 2, 0.0, radius)),
    )
    for each in wheels:
        tyre = Element('cylinder', radius=f'{radius:g}', length=f'{width:g}')
        parent, at, upright = base, (each.x, each.y, radius), _text((math.pi / 2, 0.0, 0.0))
        if each.steering:
            parent = f'{scenario.frame_prefix}{each.steering}_link'
            hub = Element('sphere', radius=f'{width / 2:g}') if each.joints else tyre
            _link(model, parent, 'black', hub, rpy=upright)
            joint = _joint(model, each.steering, 'continuous', base, parent, at)
            SubElement(joint, 'axis', xyz='0 0 1')
            at = 0.0, 0.0, 0.0
        for name in each.joints:
            wheel, yaw = f'{scenario.frame_prefix}{name}_wheel', each.direction
            _link(model, wheel, 'black', tyre, rpy=_text((math.pi / 2, 0.0, yaw)))
            joint = _joint(model, name, 'continuous', parent, wheel, at)
            SubElement(joint, 'axis', xyz=f'{0.0 - math.sin(yaw):g} {math.cos(yaw):g} 0')
    for _, _, frame, mounting in world.mountings():
        _link(model, frame, 'white', Element('box', size='0.06 0.06 0.03'))
        _joint(model, f'{frame}_joint', 'fixed', base, frame, mounting.translation)
    return ElementTree.tostring(model, encoding='unicode')


def _text(values: Vector) -> str:
    return ' '.join(map(str, values))


def _link(model: Element, name: str, colour: str, shape: Element, **origin: str) -> None:
    visual = SubElement(SubElement(model, 'link', name=name), 'visual')
    SubElement(visual, 'origin', origin)
    SubElement(visual, 'geometry').append(shape)
    SubElement(SubElement(visual, 'material', name=colour), 'color', rgba=_COLOURS[colour])


def _joint(model: Element, name: str, kind: str, parent: str, child: str, at: Vector) -> Element:
    joint = SubElement(model, 'joint', name=name, type=kind)
    SubElement(joint, 'parent', link=parent)
    SubElement(joint, 'child', link=child)
    SubElement(joint, 'origin', xyz=_text(at))
    return joint
