"""The topics that the filters fuse, each once, with what is taken from it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, takewhile

from kf_localization.offline.importing.originals import Original, Setup
from kf_localization.offline.importing.result import Result
from kf_localization.parameters.unknown_names import INPUT
from kf_localization.pipeline.configuration import TOPIC

_POSE = ('x', 'y', 'z', 'roll', 'pitch', 'yaw')
_TWIST = tuple(f'v{axis}' for axis in _POSE)
AXES = (*_POSE, *_TWIST, 'ax', 'ay', 'az')
"""In the order of a `_config` list."""
_CARRIED = {
    'odom': (*_POSE, *_TWIST),
    'twist': _TWIST,
    'pose': _POSE,
    'imu': (*_POSE[3:], *_TWIST[3:], *AXES[12:]),
}
"""What each kind of message holds. robot_localization ignores the other axes."""
_FILTER_OUTPUT = re.compile(r'(^|/)odometry/(filtered|local|global)')
_OUR_OUTPUT = re.compile(r'/?odometry/(filtered|local)')


@dataclass
class Input:
    """A topic, in one filter or both."""

    kind: str
    topic: str
    label: str
    axes: set[str]
    absolute: set[str]
    """The axes of the pose that are fused as they come: neither relative nor differential."""
    in_odom: bool
    """Whether the filter in the odom frame takes it."""

    def has(self, *axes: str) -> bool:
        """Tell whether any of these axes is fused."""
        return bool(self.axes.intersection(axes))


def read_inputs(setup: Setup, result: Result) -> list[Input]:
    """Return the inputs. One that both filters take has the axes of both."""
    found: dict[tuple[str, str], Input] = {}
    for node in setup.filters:
        for each in _inputs_of(node, result):
            if node is setup.in_map and setup.in_odom and _FILTER_OUTPUT.search(each.topic):
                result.dropped.append(
                    f"{each.label}: it is taken for the other filter's output, and one filter"
                    ' now does the work of both.'
                )
                continue
            if _OUR_OUTPUT.fullmatch(each.topic):
                result.for_launch.append(
                    f'{each.label} is named like an output of this node, which would feed on'
                    " itself. Give the topic of that filter's own source instead."
                )
            first = found.setdefault((each.kind, each.topic.lstrip('/')), each)
            first.axes |= each.axes
            first.absolute |= each.absolute
    return list(found.values())


def _inputs_of(node: Original, result: Result) -> Iterator[Input]:
    reached: list[str] = []
    for kind in _CARRIED:
        for name in takewhile(node.values.__contains__, map(f'{kind}{{}}'.format, count())):
            reached.append(name)
            topic, axes = node.text(name), _axes(node, f'{name}_config') & {*_CARRIED[kind]}
            is_motion = node.flag(f'{name}_differential') | node.flag(f'{name}_relative')
            label = f'{name} ({topic})'
            if not (topic and axes):
                result.dropped.append(f'{label} of {node.label}: nothing of it was fused.')
            elif not TOPIC.fullmatch(topic):
                raise node.error(name, 'a valid topic name, with any substitution filled in')
            else:
                absolute = set() if is_motion else axes & {*_POSE}
                yield Input(kind, topic, label, axes, absolute, not node.is_global)
    for name in filter(INPUT.fullmatch, node.values):
        if name not in reached:
            for suffix in ('', '_config', '_differential', '_relative'):
                node.get(name + suffix)
            result.dropped.append(
                f'{name} of {node.label}: robot_localization never read it, since it stops at a'
                ' gap in the numbers.'
            )


def _axes(node: Original, name: str) -> set[str]:
    chosen = node.get(name, [False] * len(AXES))
    # Files from before accelerations were fused have twelve.
    is_whole = isinstance(chosen, list) and len(chosen) in (12, len(AXES))
    if not is_whole or any(each not in (True, False) for each in chosen):
        raise node.error(name, f'a list of {len(AXES)} times true or false')
    return {axis for axis, is_fused in zip(AXES, chosen, strict=False) if is_fused}
