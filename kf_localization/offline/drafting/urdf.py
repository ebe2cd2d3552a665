"""The wheels in a robot description."""

import math
from typing import NamedTuple
from xml.etree import ElementTree

from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.records import FrameLink
from kf_localization.models.planar import Pose
from kf_localization.models.spatial import Transform, Vector, from_rpy, rotate

_DEEPEST_MOUNT = 3
"""Links between a wheel and its steering joint."""
_GROUND_SLACK = 0.03
"""A wheel may be drawn this far above the ground, m, beside a share of its radius."""
_SAGGING = 0.5
"""That share: a suspension may be drawn unloaded, and a tyre by its hub."""
_UNKNOWN_RADIUS = 0.2
"""The axle of a wheel that is drawn as a mesh may be this far above the lowest axle, m."""


class Joint(NamedTuple):
    """Positions are in the base frame."""

    x: float
    y: float
    radius: float | None = None
    response: Pose = (0.0, 0.0, 0.0)
    """Of a wheel: its rim's travel for 1 m forward, 1 m to the left and 1 rad.

    Of a steering joint, the last is negative if it counts up to the right.
    """
    steering: str = ''
    """The joint that steers a wheel, if one does."""
    z: float = 0.0


class Description(NamedTuple):
    """By the joints' names."""

    wheels: dict[str, Joint]
    """Continuous joints whose axis is level, and that reach the ground."""
    steering: dict[str, Joint]
    """Joints with an upright axis that carry a wheel."""
    others: frozenset[str] = frozenset()
    """Joints that turn like wheels, but above the ground."""


def _triple(element: ElementTree.Element | None, name: str, default: str = '0 0 0') -> Vector:
    x, y, z = map(float, (default if element is None else element.get(name, default)).split())
    return x, y, z


def _attribute(parent: ElementTree.Element, path: str, name: str) -> str:
    element = parent.find(path)
    return '' if element is None else element.get(name, '')


def _radius(link: ElementTree.Element) -> float | None:
    for path in ('collision/geometry/*[@radius]', 'visual/geometry/*[@radius]'):
        if text := _attribute(link, path, 'radius'):
            return float(text) if 0 < float(text) < math.inf else None
    return None


def describe(description: str, base: str) -> Description:
    """Return the joints of the drive; none if the description cannot be read."""
    try:
        return _joints(ElementTree.fromstring(description), base)
    except (ElementTree.ParseError, ValueError):
        return Description({}, {})


def _joints(robot: ElementTree.Element, base: str) -> Description:
    frames = StaticFrames()
    for joint in robot.findall('joint'):
        origin = joint.find('origin')
        pose = Transform(_triple(origin, 'xyz'), from_rpy(*_triple(origin, 'rpy')))
        parent, child = (_attribute(joint, end, 'link') for end in ('parent', 'child'))
        frames.add([FrameLink(0, parent, child, pose)])
    radii = {link.get('name'): _radius(link) for link in robot.findall('link')}
    found, upright, carriers = Description({}, {}), {}, {}
    for joint in robot.findall('joint'):
        child, name = _attribute(joint, 'child', 'link'), joint.get('name', '')
        mount = frames.lookup(base, child) or frames.lookup(frames.root_of(child), child)
        if not mount or joint.get('type') not in ('continuous', 'revolute'):
            continue
        x, y, z = mount.translation
        ahead, across, up = rotate(mount.rotation, _triple(joint.find('axis'), 'xyz', '1 0 0'))
        if abs(up) > 0.9:
            upright[child] = name, Joint(x, y, None, (0.0, 0.0, up))
        elif abs(up) < 0.4 and joint.get('type') == 'continuous':
            response = across, -ahead, -ahead * x - across * y
            found.wheels[name] = Joint(x, y, radii.get(child), response, z=z)
            carriers[name] = [
                child := frames.links.get(child, ('',))[0] for _ in range(_DEEPEST_MOUNT)
            ]
    raised = _off_the_ground(found.wheels)
    for name in raised:
        del found.wheels[name], carriers[name]
    for name, links in carriers.items():
        for steering, place in (upright[link] for link in links if link in upright):
            found.steering[steering] = place
            found.wheels[name] = found.wheels[name]._replace(steering=steering)
    return _without_casters(found)._replace(others=frozenset(raised))


def _off_the_ground(joints: dict[str, Joint]) -> list[str]:
    """Name those that end well above the lowest, as a wrist, a lidar's drum or a reel does."""
    if not joints:
        return []
    ground = min(each.z - (each.radius or 0.0) for each in joints.values())
    lowest_axle = min(each.z for each in joints.values())

    def is_raised(joint: Joint) -> bool:
        if joint.radius is None:
            return joint.z > lowest_axle + _UNKNOWN_RADIUS
        return joint.z - joint.radius > ground + _GROUND_SLACK + _SAGGING * joint.radius

    return [name for name, joint in joints.items() if is_raised(joint)]


def _without_casters(found: Description) -> Description:
    """Leave out what swivels behind a fixed axle."""
    fixed = (each.x for each in found.wheels.values() if not each.steering)
    axle = min(fixed, default=-math.inf)
    return Description(
        {n: each for n, each in found.wheels.items() if not (each.steering and each.x < axle)},
        {n: each for n, each in found.steering.items() if not each.x < axle},
    )
