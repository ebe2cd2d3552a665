"""The tree of static transforms, and each sensor's mounting."""

from collections.abc import Iterable
from dataclasses import astuple

from kf_localization.estimator.health import Health
from kf_localization.messages.joints import MovingJoints
from kf_localization.messages.records import FrameLink
from kf_localization.models.spatial import Transform, from_rpy, normalised
from kf_localization.parameters.schema import SensorSettings

TRANSFORM_GRACE = 2.0
"""How long `/tf_static` may take to arrive after a sensor's first message, s."""
_MAX_FRAMES = 10_000
_MAX_DEPTH = 100
_MAX_TRANSLATION = 1e8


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
                text = f"/tf has no transform to '{frame}' for the time of its messages, which are"
                remedy = "Check the joint's publisher and its clock"
                self._health.warn(self._name, 'frame', f'{text} not used. {remedy}')
            elif self.overdue:
                text = f"no static transform from '{self._base}' to '{frame}', so {meanwhile}"
                remedy = (
                    f'Publish it on /tf_static, or set {self._name}.mount or {self._name}.frame'
                )
                self._health.warn(self._name, 'frame', f'{text}. {remedy}')
        return self._found

    def _lookup(self, frame: str) -> Transform | None:
        found = self._frames.lookup(self._base, frame)
        # Gazebo names a sensor model/link/sensor, and the link is the frame that TF knows.
        parts = frame.replace('::', '/').strip('/').split('/')
        if found is None and len(parts) >= 3 and parts[-2] != self._base:
            found = self._frames.lookup(self._base, parts[-2])
        return found
