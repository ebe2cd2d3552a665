"""The wheels in a robot description."""

import math
from typing import NamedTuple
from xml.etree import ElementTree

from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.records import FrameLink
from kf_localization.models.spatial import Transform, Vector, from_rpy, rotate


class Wheel(NamedTuple):
    """A continuous joint whose axis lies across the robot. Positions are in the base frame."""

    x: float
    y: float
    radius: float | None
    reversed: bool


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


def find_wheels(description: str, base: str) -> dict[str, Wheel]:
    """Return the wheels by joint name; none if the description cannot be read."""
    try:
        return _wheels(ElementTree.fromstring(description), base)
    except (ElementTree.ParseError, ValueError):
        return {}


def _wheels(robot: ElementTree.Element, base: str) -> dict[str, Wheel]:
    frames = StaticFrames()
    for joint in robot.findall('joint'):
        origin = joint.find('origin')
        pose = Transform(_triple(origin, 'xyz'), from_rpy(*_triple(origin, 'rpy')))
        parent, child = (_attribute(joint, end, 'link') for end in ('parent', 'child'))
        frames.add([FrameLink(0, parent, child, pose)])
    radii = {link.get('name'): _radius(link) for link in robot.findall('link')}
    wheels = {}
    for joint in robot.findall("joint[@type='continuous']"):
        child = _attribute(joint, 'child', 'link')
        if mount := frames.lookup(base, child) or frames.lookup(frames.root_of(child), child):
            across = rotate(mount.rotation, _triple(joint.find('axis'), 'xyz', '1 0 0'))[1]
            if abs(across) > 0.9:
                x, y, _ = mount.translation
                wheels[joint.get('name', '')] = Wheel(x, y, radii.get(child), across < 0)
    return wheels
