"""The tree of transforms, static and moving, and each sensor's mounting in it."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import astuple

from kf_localization.health import causes
from kf_localization.health.record import Health
from kf_localization.messages.records import SECOND, FrameLink
from kf_localization.models.spatial import Transform, from_rpy, normalised
from kf_localization.parameters.schema import SensorSettings

_KEPT, _MOST_SAMPLES, _MOST_FRAMES = 5 * SECOND, 5000, 1000
_LONGEST_GUESS, _LONGEST_GAP = SECOND // 8, SECOND // 2
"""A joint that moves is followed beyond its last transform, and between two, for no longer."""
_LONGEST_HELD = 3 * SECOND
_FARTHEST = 1e3
TRANSFORM_GRACE = 2.0
"""How long `/tf_static` may take to arrive after a sensor's first message, s."""
_MAX_FRAMES = 10_000
_MAX_DEPTH = 100
_MAX_TRANSLATION = 1e8


class MovingJoints:
    """Leading slashes are ignored."""

    def __init__(self) -> None:
        self.needed_by: set[str] = set()
        """The sensors that have no static transform. Without any, `/tf` is not read."""
        self._links: dict[str, tuple[str, list[int], list[Transform]]] = {}

    def add(self, links: Iterable[FrameLink]) -> None:
        """Take a message's transforms, leaving out any that are not valid."""
        for stamp, parent, child, (translation, rotation) in links if self.needed_by else ():
            parent, child, unit = parent.lstrip('/'), child.lstrip('/'), normalised(rotation)
            is_full = child not in self._links and len(self._links) >= _MOST_FRAMES
            if is_full or not (unit and all(abs(each) < _FARTHEST for each in translation)):
                continue
            known = self._links.get(child)
            if known is None or known[0] != parent or stamp < known[1][-1] - SECOND:
                known = self._links[child] = parent, [], []
            _, stamps, transforms = known
            if not stamps or stamp > stamps[-1]:
                stamps.append(stamp)
                transforms.append(Transform(translation, unit))
                old = max(bisect_left(stamps, stamp - _KEPT) - 1, len(stamps) - _MOST_SAMPLES, 0)
                del stamps[:old], transforms[:old]

    def at(self, child: str, stamp: int) -> tuple[str, Transform] | None:
        """Return a frame's parent and its pose there, if that is known for a time."""
        parent, stamps, transforms = self._links.get(child, ('', [], []))
        if len(stamps) < 2:
            return None
        later = min(max(bisect_left(stamps, stamp), 1), len(stamps) - 1)
        (start, end), (a, b) = stamps[later - 1 : later + 1], transforms[later - 1 : later + 1]
        beyond = max(start - stamp, stamp - end)
        if a == b and beyond < _LONGEST_HELD:
            return parent, b
        if beyond > min(_LONGEST_GUESS, 3 * (end - start)) or end - start > _LONGEST_GAP:
            return None
        return parent, _blended(a, b, (stamp - start) / (end - start))


def _blended(a: Transform, b: Transform, share: float) -> Transform:
    sign = 1 if sum(p * q for p, q in zip(a.rotation, b.rotation, strict=True)) > 0 else -1
    x, y, z = (p + share * (q - p) for p, q in zip(a.translation, b.translation, strict=True))
    i, j, k, w = (p + share * (sign * q - p) for p, q in zip(a.rotation, b.rotation, strict=True))
    return Transform((x, y, z), normalised((i, j, k, w)) or b.rotation)


class StaticFrames:
    """Composes what `/tf_static` has said. Leading slashes are ignored."""

    def __init__(self) -> None:
        self.links: dict[str, tuple[str, Transform]] = {}
        """Each child's parent, and its pose there."""
        self.version = 0
        self.joints = MovingJoints()

    def add(self, links: Iterable[FrameLink]) -> None:
        """Take a message's transforms, leaving out any that are not valid."""
        for _, parent, child, (translation, rotation) in links:
            unit, child = normalised(rotation), child.lstrip('/')
            finite = all(abs(value) < _MAX_TRANSLATION for value in translation)
            if unit and finite and (len(self.links) < _MAX_FRAMES or child in self.links):
                self.links[child] = parent.lstrip('/'), Transform(translation, unit)
        self.version += 1

    def _to_root(self, frame: str) -> tuple[str, Transform]:
        pose = Transform()
        for _ in range(_MAX_DEPTH):  # Bounded, as a faulty tree can have a loop.
            if frame not in self.links:
                break
            frame, link = self.links[frame]
            pose = link.then(pose)
        return frame, pose

    def root_of(self, frame: str) -> str:
        """Return the top of the tree that holds `frame`."""
        return self._to_root(frame)[0]

    def lookup(self, parent: str, child: str) -> Transform | None:
        """Return the pose of `child` in `parent`. An empty name means `parent` itself."""
        child = child.lstrip('/')
        if child in ('', parent):
            return Transform()
        (root, to_parent), (other_root, to_child) = self._to_root(parent), self._to_root(child)
        return to_parent.inverse().then(to_child) if root == other_root else None

    def lookup_at(self, parent: str, child: str, stamp: int) -> Transform | None:
        """Return the pose of `child` at a time, through the moving joints that carry it."""
        frame, pose = child.lstrip('/'), Transform()
        for _ in range(_MAX_DEPTH):
            if fixed := self.lookup(parent, frame):
                return fixed.then(pose)
            frame, link = self._to_root(frame)
            if (joint := self.joints.at(frame, stamp)) is None:
                break
            frame, pose = joint[0], joint[1].then(link).then(pose)
        return None


class Mounting:
    """Finds one sensor's pose in the base frame, from parameters or else from its frame id."""

    def __init__(
        self, name: str, sensor: SensorSettings, base: str, frames: StaticFrames, health: Health
    ) -> None:
        self._name, self._sensor, self._base = name, sensor, base
        self._frames, self._health = frames, health
        self._given: Transform | None = None
        if any(value is not None for value in astuple(sensor.mount)):
            x, y, z, *angles = (value or 0.0 for value in astuple(sensor.mount))
            self._given = Transform((x, y, z), from_rpy(*angles))
        self._key: tuple[str, int] | None = None
        self._found: Transform | None = None
        self._first_asked: float | None = None
        self.has_moved = False
        """Whether it has ever been found on a moving joint."""

    @property
    def overdue(self) -> bool:
        """Whether a missing transform is unlikely to come."""
        asked = self._first_asked
        return asked is not None and self._health.now - asked > TRANSFORM_GRACE

    def find(self, frame: str, meanwhile: str, stamp: int | None = None) -> Transform | None:
        """Return the mounting, or None with a warning that ends in what happens `meanwhile`.

        With a `stamp`, a frame that has no static transform is looked for on moving joints.
        """
        if self._given:
            return self._given
        frame = self._sensor.frame or frame
        if self._key != (frame, self._frames.version):
            self._key, self._found = (frame, self._frames.version), self._lookup(frame)
            self._frames.joints.needed_by.discard(self._name)
        if self._found is None:
            if stamp is not None:
                self._frames.joints.needed_by.add(self._name)
                if moving := self._frames.lookup_at(self._base, frame, stamp):
                    self._first_asked, self.has_moved = None, True
                    return moving
            if self._first_asked is None:
                self._first_asked = self._health.now
            if self.overdue and self.has_moved:
                self._health.warn(self._name, causes.JOINT_IS_LATE.about(frame=frame))
            elif self.overdue:
                notice = causes.NO_TRANSFORM.about(
                    base=self._base, frame=frame, meanwhile=meanwhile
                )
                self._health.warn(self._name, notice)
        return self._found

    def _lookup(self, frame: str) -> Transform | None:
        found = self._frames.lookup(self._base, frame)
        # Gazebo names a sensor model/link/sensor, and the link is the frame that TF knows.
        parts = frame.replace('::', '/').strip('/').split('/')
        if found is None and len(parts) >= 3 and parts[-2] != self._base:
            found = self._frames.lookup(self._base, parts[-2])
        return found
