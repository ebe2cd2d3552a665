"""Starts the filter, replaces it by a new one, and sets its pose, by `starting_over`'s table."""

from collections.abc import Callable, Mapping
from typing import Any

from kf_localization.common.errors import InputError
from kf_localization.drives.base import Drive, WheelTick
from kf_localization.estimator.localizer import Localizer
from kf_localization.estimator.output import Estimate
from kf_localization.estimator.timeline import Event
from kf_localization.filters.core import Array
from kf_localization.health import causes
from kf_localization.health.record import FILTER, Health
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.poses import as_a_start, is_finite, moved_into
from kf_localization.messages.records import StampedPose
from kf_localization.models.geodesy import Datum, require_pyproj
from kf_localization.models.planar import Point, Pose
from kf_localization.models.spatial import Transform
from kf_localization.motion.state import state_of
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline import starting_over
from kf_localization.pipeline.assembly import Parts, assemble
from kf_localization.pipeline.hold import Hold
from kf_localization.pipeline.knowledge import Knowledge, pose_to_save, reach_since
from kf_localization.pipeline.learned import with_learned
from kf_localization.pipeline.starting_over import PoseAfter, Survivors
from kf_localization.sensors.base import Context, Sensor
from kf_localization.site.georeference import Georeference, datum_parameters


class Supervisor:
    """Owns the running filter, and all that outlives it: the knowledge, the datum and the hold."""

    parts: Parts
    """What the filter was built from. It is set once there has been a filter."""

    def __init__(
        self,
        drive: Drive,
        sensors: Mapping[str, Sensor[Any]],
        knowledge: Knowledge,
        health: Health,
        frames: StaticFrames,
    ) -> None:
        self._drive, self._sensors, self._settings = drive, sensors, drive.all_settings
        self._health, self._frames = health, frames
        self.localizer: Localizer | None = None
        """None while it waits for a first message."""
        self.knowledge = knowledge
        """What the present filter started from."""
        saved = knowledge.saved
        datum = (saved.datum, saved.datum_covariance) if saved else (None, None)
        self.georeference = Georeference(self._settings, self._known_position, *datum)
        self.hold = Hold()

        self.on_final: Callable[[Event], None] | None = None
        """Takes each event once no late message can change it."""
        self.keeps_links = False
        """Set it before the first message, to smooth the run afterwards."""

        self.interventions = 0
        """How often anything but driving and measuring has changed the estimate."""
        self.poses_dropped = 0
        """How often every earlier pose has become void."""
        self.losses = len(knowledge.left_out)
        """How often something learned has been dropped, which the state file may still hold."""

        self._loaded = knowledge
        self._reach = 0.0
        """How far the robot may be from the pose that was loaded, m."""
        self._defining_pose: tuple[Pose, Array] | None = None
        """The start pose, for as long as it is what defines the map frame."""
        self._carried: Estimate | None = None
        """The last filter's estimate, while the next one waits to go on from it."""
        self._pending_poses: dict[str, StampedPose] = {}
        """Those that were set while there was no filter, by frame."""

    @property
    def context(self) -> Context:
        """What the sensors' readers and updaters are built with."""
        landmarks = self.knowledge.landmarks
        return Context(self._settings, self._health, self._frames, self.georeference, landmarks)

    def begin(self, time: float, tick: WheelTick | None, stamp: int) -> Localizer:
        """Start a filter at a first message, whose `stamp` dates the saved pose."""
        saved, carried, self._carried = self.knowledge.saved, self._carried, None
        self._reach = reach_since(saved and saved.last_seen, stamp)
        pose = self._defining_pose if self.knowledge.landmarks.surveyed else None
        if carried and carried.located:
            pose = pose_to_save(carried)
        localizer = self._start_filter(time, tick, pose, carried)
        if localizer.snapshot.located and not (localizer.snapshot.layout.anchored or carried):
            self._defining_pose = pose_to_save(localizer.estimate())
        pending, self._pending_poses = self._pending_poses, {}
        for record in pending.values():
            self.set_pose(record)
        return localizer

    def finish(self) -> None:
        """Apply and count what is still waiting."""
        if self.localizer:
            self.localizer.finish()
            self.georeference.follow(self.localizer.snapshot)

    def start_over(self, survivors: Survivors) -> None:
        """Replace the filter by one that inherits only the survivors.

        Where the clocks do not survive, the new filter waits for `begin`.
        """
        old = self.localizer
        last = old.estimate() if old else None
        self.finish()
        if not survivors.learned:
            self.knowledge = self._loaded
            self.losses += 1
        elif old:
            self.knowledge = with_learned(self.knowledge, old.snapshot, self.georeference)
        if survivors.pose is PoseAfter.UNKNOWN:
            self._forget_start_poses()
        if survivors.pose is PoseAfter.UNKNOWN or not survivors.clocks:
            self.poses_dropped += 1

        if not (survivors.odom or self._settings.has_map_frame):
            # `odom` begins at zero, where no sensor could refute a pose that was loaded.
            self.knowledge = self.knowledge.without_pose()

        if not survivors.clocks:
            self.localizer = None
            self._carried = last if survivors.pose is PoseAfter.KEPT else None
        elif old and last:
            reckoning, snapshot = self.parts.reckoning, old.snapshot
            tick_is_stale = state_of(snapshot).is_unheard and reckoning.is_halted(snapshot)
            tick = None if tick_is_stale else reckoning.wheels.last_tick
            self._reach += snapshot.distance
            self._start_filter(last.time, tick, None, last if survivors.odom else None)
        self._note_intervention(survivors)

    def toggle(self, on: bool) -> None:
        """Hold the pose and use no sensor, or else go on from the pose that was held."""
        if on:
            self.hold.release(self.localizer)
        else:
            self.hold.is_on = True
        self._note_intervention(starting_over.TOGGLE)

    def set_pose(self, record: StampedPose) -> None:
        """Put the robot at a pose, now or at the first message. One in `odom` moves only that."""
        settings, localizer = self._settings, self.localizer
        frame = record.frame.lstrip('/')
        in_odom = settings.has_map_frame and frame == settings.odom_frame
        transform = self._frames.lookup(settings.world_frame, record.frame)
        if in_odom or frame == settings.map_frame:
            transform = Transform()
        if transform is None or not is_finite(record):
            notice = causes.POSE_NOT_SET.about(frame=record.frame, world=settings.world_frame)
            self._health.warn(FILTER, notice)
        elif localizer is None:
            self._pending_poses[frame if in_odom else settings.world_frame] = record
        elif in_odom:
            yaw = localizer.estimate().odom_pose[2]
            localizer.set_odom_pose(*as_a_start(record, settings, yaw))
            self._note_intervention(starting_over.SET_ODOM_POSE)
        else:
            yaw = localizer.snapshot.pose[2]
            localizer.set_pose(*as_a_start(moved_into(transform, record), settings, yaw))
            self._note_intervention(starting_over.SET_WORLD_POSE)

    def set_datum(self, datum: Datum) -> bool:
        """Check and take a datum; tell whether the estimate had to start over."""
        settings, localizer, saved = self._settings, self.localizer, self.knowledge.saved
        slots, values = settings.slots(), datum_parameters(datum)
        for name, value in values.items():
            slots[name].declaration.check(name, value)
        require_pyproj()

        old = self.georeference.frame
        is_another = old.datum != datum if old else localizer is not None
        # Without GPS the map frame stays where it is, and only its place on Earth changes.
        # A filter that has been learning the datum has states that must go.
        starts_over = (settings.senses(Sense.EARTH) and is_another) or settings.datum.learn
        is_mapping = localizer is not None and bool(localizer.snapshot.belief.features.slots)
        if starts_over and (is_mapping or (saved and saved.landmarks)):
            raise InputError(
                'landmarks have been mapped in the present frame. Restart with datum.latitude and'
                ' datum.longitude set'
            )

        file_has_learned_one = saved is not None and saved.datum_covariance is not None
        if file_has_learned_one or self.georeference.covariance is not None:
            self.losses += 1
        self.knowledge, self._loaded = self.knowledge.without_datum(), self._loaded.without_datum()
        for name, value in values.items():
            slots[name].set(name, value)
        self.georeference.move_to(datum)
        if starts_over:
            self.start_over(starting_over.NEW_DATUM)
        return starts_over

    def _start_filter(
        self,
        time: float,
        tick: WheelTick | None,
        pose: tuple[Pose, Array] | None,
        odom_from: Estimate | None,
    ) -> Localizer:
        """Start a filter on what is known. A `pose` takes the place of the one at launch."""
        inherited = self.knowledge.inheritance(self._reach)
        if pose:
            inherited = inherited._replace(pose=pose, pose_is_a_guess=False)
        self.parts = parts = assemble(
            self._drive, self._sensors, self.context, inherited, time, tick
        )
        parts.start.keeps_links = self.keeps_links
        self.localizer = localizer = Localizer(
            parts.start, parts.reckoning, parts.updaters, self._health, self.on_final
        )
        if odom_from and self._settings.has_map_frame:
            localizer.take_odom_from(odom_from)
            localizer.take_height_from(odom_from)
        return localizer

    def _known_position(self) -> Point | None:
        snapshot = self.localizer.snapshot if self.localizer else None
        return snapshot.pose[:2] if snapshot and snapshot.status.has_position else None

    def _forget_start_poses(self) -> None:
        """Drop every pose that was given or loaded, since the map frame has moved."""
        start = self._settings.initial_pose
        start.x = start.y = start.yaw = None
        self._pending_poses.pop(self._settings.world_frame, None)
        self.knowledge, self._loaded = self.knowledge.without_pose(), self._loaded.without_pose()

    def _note_intervention(self, survivors: Survivors) -> None:
        """Have a held pose and the state file follow an event."""
        self.interventions += 1
        moves_world = survivors.pose is not PoseAfter.KEPT
        moves_odom = not survivors.odom or (moves_world and not self._settings.has_map_frame)
        if moves_world and survivors.clocks:  # Where the robot began is no longer known.
            self._defining_pose = None
        if self.localizer:
            self.hold.renew(self.localizer.estimate(), world=moves_world, odom=moves_odom)
        elif moves_world:
            self.hold.forget()
