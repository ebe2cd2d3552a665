"""The tree of transforms, static and moving, and each sensor's mounting in it.

A link's transform is the pose of its child in its parent, and `a.then(b)` is the product a b.
Leading slashes of frames' names are ignored, as in tf2. Stamps are nanoseconds.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import astuple
from typing import NamedTuple

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.records import SECOND, FrameLink
from kf_localization.models.spatial import Transform, from_rpy, normalised
from kf_localization.parameters.schema import SensorSettings

TRANSFORM_GRACE = 2.0
"""How long `/tf_static` may take to arrive after a sensor's first message, s."""
_MAX_STATIC_FRAMES = 10_000
"""Further static frames are ignored, which bounds the memory."""
_MAX_STATIC_TRANSLATION = 1e8
"""A longer static link is junk, even between frames of the Earth, m."""
_MAX_DEPTH = 100
"""A walk up the tree ends after this many links, since a faulty tree can have a loop."""

_MAX_MOVING_FRAMES = 1000
"""Further moving frames are ignored, which bounds the memory."""
_MAX_JOINT_TRANSLATION = 1e3
"""A longer moving link is no joint of a robot, m."""
_SAMPLES_KEPT_FOR = 5 * SECOND
"""A joint's transforms are kept this long, for messages that come late, ns."""
_MAX_SAMPLES = 5000
"""At most this many transforms are kept of one joint, which is that time at 1 kHz."""
_TIME_BEGAN_ANEW = SECOND
"""A transform that is older than the last by more begins a new series, as when a bag loops, ns."""
_LONGEST_GAP = SECOND // 2
"""A joint that moves is not interpolated between transforms that are further apart, ns."""
_LONGEST_EXTRAPOLATION = SECOND // 8
"""A joint that moves is followed beyond its transforms for no longer, ns."""
_MOST_INTERVALS_EXTRAPOLATED = 3
"""Nor is it followed for more intervals between two of them, which magnify their noise."""
_LONGEST_HELD = 3 * SECOND
"""A joint that stands is taken to stay there for this long beyond its transforms, ns."""


class _JointSamples(NamedTuple):
    """The recent transforms of one moving frame, oldest first."""

    parent: str
    stamps: list[int]
    transforms: list[Transform]


class MovingJoints:
    """The last seconds of `/tf`, for sensors that sit on a moving joint such as a pan head."""

    def __init__(self) -> None:
        self.needed_by: set[str] = set()
        """The sensors that have no static transform. Without any, `/tf` is not read."""
        self._samples: dict[str, _JointSamples] = {}
        """Each child frame's samples."""

    def add(self, links: Iterable[FrameLink]) -> None:
        """Take a message's transforms, leaving out any that are not valid."""
        if not self.needed_by:
            return
        for stamp, parent, child, (translation, rotation) in links:
            child = child.lstrip('/')
            unit_rotation = normalised(rotation)
            is_near = all(abs(each) < _MAX_JOINT_TRANSLATION for each in translation)
            has_room = child in self._samples or len(self._samples) < _MAX_MOVING_FRAMES
            if unit_rotation and is_near and has_room:
                self._append(
                    stamp, parent.lstrip('/'), child, Transform(translation, unit_rotation)
                )

    def _append(self, stamp: int, parent: str, child: str, transform: Transform) -> None:
        samples = self._samples.get(child)
        if (
            samples is None
            or samples.parent != parent
            or stamp < samples.stamps[-1] - _TIME_BEGAN_ANEW
        ):
            samples = self._samples[child] = _JointSamples(parent, stamps=[], transforms=[])
        _, stamps, transforms = samples
        if stamps and stamp <= stamps[-1]:
            return
        stamps.append(stamp)
        transforms.append(transform)
        # One sample from before the kept time stays, to interpolate from.
        too_old = bisect_left(stamps, stamp - _SAMPLES_KEPT_FOR) - 1
        dropped = max(too_old, len(stamps) - _MAX_SAMPLES, 0)
        del stamps[:dropped], transforms[:dropped]

    def at(self, child: str, stamp: int) -> tuple[str, Transform] | None:
        """Return a frame's parent and its pose there, if that is known for a time."""
        samples = self._samples.get(child)
        if samples is None or len(samples.stamps) < 2:
            return None
        parent, stamps, transforms = samples
        # These are the two samples round the stamp, or else the two that are nearest to it.
        later = min(max(bisect_left(stamps, stamp), 1), len(stamps) - 1)
        start, end = stamps[later - 1], stamps[later]
        first, second = transforms[later - 1], transforms[later]
        interval = end - start
        beyond = max(start - stamp, stamp - end)  # It is negative between the two.

        stands = first == second
        if stands and beyond < _LONGEST_HELD:
            return parent, second
        farthest = min(_LONGEST_EXTRAPOLATION, _MOST_INTERVALS_EXTRAPOLATED * interval)
        if beyond > farthest or interval > _LONGEST_GAP:
            return None
        return parent, _interpolated(first, second, (stamp - start) / interval)


def _interpolated(a: Transform, b: Transform, share: float) -> Transform:
    """Return a + share (b - a), with the quaternion normalised afterwards (nlerp)."""
    # A quaternion and its negative are one rotation, and the nearer of them gives the short way.
    sign = 1 if sum(p * q for p, q in zip(a.rotation, b.rotation, strict=True)) > 0 else -1
    x, y, z = (p + share * (q - p) for p, q in zip(a.translation, b.translation, strict=True))
    i, j, k, w = (p + share * (sign * q - p) for p, q in zip(a.rotation, b.rotation, strict=True))
    return Transform((x, y, z), normalised((i, j, k, w)) or b.rotation)


class StaticFrames:
    """The tree of frames that `/tf_static` has given, with the moving joints beside it."""

    def __init__(self) -> None:
        self.links: dict[str, tuple[str, Transform]] = {}
        """Each child's parent, and its pose there."""
        self.version = 0
        """A count that rises with each message, so that a lookup can be kept until then."""
        self.joints = MovingJoints()

    def add(self, links: Iterable[FrameLink]) -> None:
        """Take a message's transforms, leaving out any that are not valid."""
        for _, parent, child, (translation, rotation) in links:
            child = child.lstrip('/')
            unit_rotation = normalised(rotation)
            is_finite = all(abs(each) < _MAX_STATIC_TRANSLATION for each in translation)
            has_room = child in self.links or len(self.links) < _MAX_STATIC_FRAMES
            if unit_rotation and is_finite and has_room:
                self.links[child] = parent.lstrip('/'), Transform(translation, unit_rotation)
        self.version += 1

    def _to_root(self, frame: str) -> tuple[str, Transform]:
        """Return the top of the static tree that holds `frame`, and the frame's pose there."""
        pose = Transform()
        for _ in range(_MAX_DEPTH):
            if frame not in self.links:
                break
            frame, link = self.links[frame]
            pose = link.then(pose)
        return frame, pose

    def root_of(self, frame: str) -> str:
        """Return the top of the static tree that holds `frame`."""
        root, _ = self._to_root(frame)
        return root

    def lookup(self, parent: str, child: str) -> Transform | None:
        """Return the pose of `child` in `parent`; None if no static links join them.

        An empty name means `parent` itself.
        """
        child = child.lstrip('/')
        if child in ('', parent):
            return Transform()
        parents_root, parent_in_root = self._to_root(parent)
        childs_root, child_in_root = self._to_root(child)
        if parents_root != childs_root:
            return None
        return parent_in_root.inverse().then(child_in_root)

    def lookup_at(self, parent: str, child: str, stamp: int) -> Transform | None:
        """Return the pose of `child` in `parent` at a time, through the joints that carry it.

        It climbs from the child, by static links and moving ones in turn, until it reaches a frame
        that is fixed to `parent`.
        """
        frame = child.lstrip('/')
        child_in_frame = Transform()
        for _ in range(_MAX_DEPTH):
            frame_in_parent = self.lookup(parent, frame)
            if frame_in_parent is not None:
                return frame_in_parent.then(child_in_frame)
            root, frame_in_root = self._to_root(frame)
            joint = self.joints.at(root, stamp)
            if joint is None:
                break
            frame, root_in_next = joint
            child_in_frame = root_in_next.then(frame_in_root).then(child_in_frame)
        return None


class Mounting:
    """Finds one sensor's pose in the base frame, from parameters or else from its frame id."""

    def __init__(
        self, name: str, sensor: SensorSettings, base: str, frames: StaticFrames, health: Health
    ) -> None:
        self._name = name
        self._sensor = sensor
        self._base = base
        self._frames = frames
        self._health = health
        self._given: Transform | None = None
        """The mounting by `NAME.mount`, if any part of that is set."""
        if any(value is not None for value in astuple(sensor.mount)):
            x, y, z, roll, pitch, yaw = (value or 0.0 for value in astuple(sensor.mount))
            self._given = Transform((x, y, z), from_rpy(roll, pitch, yaw))
        self._static: Transform | None = None
        """The mounting by `/tf_static`."""
        self._looked_up: tuple[str, int] | None = None
        """The frame, and the version of the tree, for which `_static` holds."""
        self._missing_since: float | None = None
        """When the mounting was first asked for in vain, as `Health.now` gives it, s."""
        self.has_moved = False
        """Whether it has ever been found on a moving joint."""

    @property
    def overdue(self) -> bool:
        """Whether a missing transform is unlikely to come."""
        since = self._missing_since
        return since is not None and self._health.now - since > TRANSFORM_GRACE

    def find(self, frame: str, meanwhile: str, stamp: int | None = None) -> Transform | None:
        """Return the mounting, or None with a warning that ends in what happens `meanwhile`.

        With a `stamp`, a frame that has no static transform is looked for on moving joints.
        """
        if self._given:
            return self._given
        frame = self._sensor.frame or frame
        if self._looked_up != (frame, self._frames.version):
            self._looked_up = frame, self._frames.version
            self._static = self._find_static(frame)
            self._frames.joints.needed_by.discard(self._name)
        if self._static is not None:
            return self._static

        if stamp is not None:
            self._frames.joints.needed_by.add(self._name)
            moving = self._frames.lookup_at(self._base, frame, stamp)
            if moving is not None:
                self._missing_since = None
                self.has_moved = True
                return moving
        self._note_missing(frame, meanwhile)
        return None

    def _find_static(self, frame: str) -> Transform | None:
        found = self._frames.lookup(self._base, frame)
        # Gazebo names a sensor model/link/sensor, and the link is the frame that TF knows.
        parts = frame.replace('::', '/').strip('/').split('/')
        if found is None and len(parts) >= 3:
            *_, link, _ = parts
            if link != self._base:
                found = self._frames.lookup(self._base, link)
        return found

    def _note_missing(self, frame: str, meanwhile: str) -> None:
        """Warn of a missing transform, once it is overdue."""
        if self._missing_since is None:
            self._missing_since = self._health.now
        if not self.overdue:
            return
        if self.has_moved:
            notice = causes.JOINT_IS_LATE.about(frame=frame)
        else:
            notice = causes.NO_TRANSFORM.about(base=self._base, frame=frame, meanwhile=meanwhile)
        self._health.warn(self._name, notice)
