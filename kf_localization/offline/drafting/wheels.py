"""Finds the wheel joints, their sides, and what their motion shows of the drive."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.messages.records import SECOND, Joints
from kf_localization.offline.drafting.urdf import Joint

_NOT_OF_THE_DRIVE = re.compile(
    r'cast[eo]r|arm|finger|grip|roller|susp|rocker|bogie|steering_wheel|head|lift|mast|\bpan|tilt',
    re.I,
)
_OF_AN_ARM = re.compile(r'wrist|elbow|shoulder', re.I)
_STEERING = re.compile(r'steer|hinge|swivel|azimuth|pivot|knuckle', re.I)
_LEAST_ROLL = math.tau
"""Joints are compared only once two have rolled this far, rad."""
_WINDOW = 1.0
"""Over which their rotations are compared, s."""
_MOST_WINDOWS = 2000
"""A long bag gets longer windows and no more than these, which bounds the work."""
_BRISK = 0.3
"""The robot drives while its joints turn at this share of their top rate."""
_STANDING = 0.01
"""A joint stands while it turns at under this share of the others' rate."""
_MOSTLY = 0.8
"""No wheel stands for this share of the time in which the others roll."""


class Motion(NamedTuple):
    """A joint's total rotation against time, in the driver's units and seconds."""

    time: Array
    angle: Array
    position_over_velocity: float | None
    whole_counts: bool
    first: float = 0.0
    """The first position."""

    def at(self, times: Array) -> Array:
        """Interpolate the rotation."""
        return np.interp(times, self.time, self.angle)

    def angle_at(self, times: Array) -> Array:
        """Interpolate the position."""
        return self.first + self.at(times)


def integral(time: Array, rate: Array) -> Array:
    """Integrate by trapezoids from zero."""
    return np.concatenate(([0.0], np.cumsum(np.diff(time) * (rate[1:] + rate[:-1]) / 2)))


def joint_motions(messages: Iterable[Joints]) -> dict[str, Motion]:
    """Return each joint's motion, by its positions if they move and else by its velocities."""
    rows = defaultdict(list)
    for stamp, names, positions, velocities in messages:
        for index, name in enumerate(names):
            values = (v[index] if index < len(v) else np.nan for v in (positions, velocities))
            rows[name].append((stamp / SECOND, *values))
    motions = {}
    for name, listed in rows.items():
        table = np.array(listed)
        table[np.abs(table) > 1e15] = np.nan
        time, position, velocity = table[np.unique(table[:, 0], return_index=True)[1]].T
        by_velocity = integral(time, np.nan_to_num(velocity))
        steps = np.nan_to_num(np.diff(position))
        first = float(next(iter(position[np.isfinite(position)]), 0.0))
        if not steps.any():
            motions[name] = Motion(time, by_velocity, None, False, first)
            continue
        if np.nanmax(np.abs(position)) < 6.3:
            steps = (steps + np.pi) % (2 * np.pi) - np.pi
        intervals = np.maximum(np.diff(time) / np.median(np.diff(time)), 1.0)
        steps[np.abs(steps) > 50 * intervals * np.percentile(np.abs(steps[steps != 0]), 90)] = 0.0
        # Only over usual intervals, since a stall hides both wraps and changes of speed.
        usual = intervals < 3
        claimed = np.abs(np.diff(by_velocity))[usual].sum()
        ratio = float(np.abs(steps[usual]).sum() / claimed) if claimed else None
        whole = bool(np.all(steps == np.round(steps)))
        motions[name] = Motion(
            time, np.concatenate(([0.0], np.cumsum(steps))), ratio, whole, first
        )
    return motions


def _words(name: str) -> set[str]:
    spaced = re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', name.rpartition('/')[2])
    return set(re.findall(r'[a-z]+', spaced.lower()))


def roles(
    names: Iterable[str], wheels: Mapping[str, Joint], steering: Mapping[str, Joint]
) -> tuple[list[str], list[str]]:
    """Return the wheels and the steering joints, by a description or else by their names."""
    ours = [name for name in names if not _NOT_OF_THE_DRIVE.search(name)]
    if described := [name for name in ours if name in wheels]:
        return described, [name for name in ours if name in steering]
    ours = [name for name in ours if not _OF_AN_ARM.search(name)]
    rolling = [name for name in ours if not _STEERING.search(name)]
    rolling = [name for name in rolling if 'wheel' in name.lower()] or rolling
    return rolling, [name for name in ours if _STEERING.search(name)]


def not_rolling_along(motions: Mapping[str, Motion], rolling: Sequence[str]) -> list[str]:
    """Name joints that move, but mostly stand while two or more others roll, as no wheel can."""
    moving = [name for name in rolling if motions[name].angle.any()]
    if len(moving) < 3:
        return []
    start, end = motions[moving[0]].time[[0, -1]]
    times = np.linspace(start, end, min(int((end - start) / _WINDOW), _MOST_WINDOWS) + 2)
    turned = np.abs([np.diff(motions[name].at(times)) for name in moving])
    second_fastest = np.sort(turned, axis=0)[-2]
    if second_fastest.sum() < _LEAST_ROLL:
        return []
    driving = second_fastest > _BRISK * np.percentile(second_fastest[second_fastest > 0], 90)
    standing = (turned < _STANDING * second_fastest)[:, driving].mean(axis=1)
    return [name for name, share in zip(moving, standing, strict=True) if share > _MOSTLY]


def without_idle(
    motions: Mapping[str, Motion], rolling: list[str], steering: list[str]
) -> tuple[list[str], list[str]]:
    """Leave out joints that are filled in with a constant, as those with no encoder are."""
    moving = [name for name in rolling if motions[name].angle.any()]
    if not moving or (len(rolling) - len(moving) == 1 and not steering):  # That is a fault.
        return rolling, steering
    # One wheel has no other way to turn, so its steering stays, even after a straight drive.
    return moving, [name for name in steering if motions[name].angle.any() or len(moving) == 1]


def sides(candidates: Sequence[str], places: Mapping[str, Joint]) -> tuple[list[str], list[str]]:
    """Return the left and the right ones, front to rear, as far as places or names tell."""
    if all(name in places for name in candidates):
        ordered = sorted(candidates, key=lambda name: -places[name].x)
        return [n for n in ordered if places[n].y > 0.01], [
            n for n in ordered if places[n].y < -0.01
        ]

    def depth(name: str) -> tuple[int, str]:
        front = 'front' in name.lower() or _words(name) & {'f', 'fl', 'fr', 'lf', 'rf'}
        return 0 if front else 1 if 'mid' in name.lower() else 2, name

    def side(word: str, short: set[str], other: str) -> list[str]:
        spelt = [name for name in candidates if word in name.lower()]
        rest = [name for name in candidates if other not in name.lower()]
        return sorted(spelt or [name for name in rest if _words(name) & short], key=depth)

    return (
        side('left', {'l', 'fl', 'rl', 'bl', 'ml', 'lf', 'lr', 'lb', 'lwheel'}, 'right'),
        side('right', {'r', 'fr', 'rr', 'br', 'mr', 'rf', 'rb', 'rwheel'}, 'left'),
    )


def strafes(steps: Sequence[Array]) -> bool:
    """Tell whether four wheels (left front, left rear, right front, right rear) went sideways."""
    a, b, c, d = (np.diff(np.cumsum(each)[::5]) for each in steps)
    sideways, mismatch = np.abs(b - a + c - d).sum(), np.abs(a - b + c - d).sum()
    return bool(sideways > 0.05 * sum(np.abs(w).sum() for w in (a, b, c, d)) + 2 * mismatch)
