"""Builds a filter from what the drive and the sensors ask for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from kf_localization.drives.base import Drive, WheelTick
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import Layout, is_anchored
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.startup import Inheritance, first_snapshot
from kf_localization.motion.dead_reckoning import DeadReckoning
from kf_localization.motion.model import drive_modes, drive_states
from kf_localization.motion.tilt.filter import inherit
from kf_localization.sensors.base import Context, Sensor, SensorUpdater
from kf_localization.site import placement


class Parts(NamedTuple):
    """What a `Localizer` runs on."""

    start: Snapshot
    reckoning: DeadReckoning
    """Predicts from the wheels and the gyros."""
    updaters: Mapping[str, SensorUpdater]
    """Fuse each sensor's measurements, by the sensor's name."""
    noises: list[LearnedNoise]
    """The learned noises that are reported with the calibration."""


def assemble(
    drive: Drive,
    sensors: Mapping[str, Sensor[Any]],
    context: Context,
    inherited: Inheritance,
    time: float,
    tick: WheelTick | None,
) -> Parts:
    """Return the parts for a start at `time`, with the wheels' latest tick if there is one."""
    layout = _layout(drive, sensors, context)
    updaters = {name: each.updater(layout, context) for name, each in sensors.items()}

    start = first_snapshot(layout, time, inherited)
    inherit(start, inherited)
    is_the_same_map = layout.anchored or inherited.pose is not None
    context.georeference.hand_to(start, is_the_same_map)

    turn_sources = [each.turn_source for each in updaters.values() if each.turn_source]
    tilt_sources = [each.tilt_source for each in updaters.values() if each.tilt_source]
    reckoning = DeadReckoning(drive, start, turn_sources, tilt_sources, tick)

    # A noise of the wheels is reported only if some sensor can teach it.
    noises = []
    if context.settings.checks_wheels:
        noises.append(reckoning.noise.level)
    if turn_sources:
        noises.append(reckoning.noise.turn_level)
    noises += (noise for each in updaters.values() for noise in each.noises)
    return Parts(start, reckoning, updaters, noises)


def _layout(drive: Drive, sensors: Mapping[str, Sensor[Any]], context: Context) -> Layout:
    """Gather the states and the modes. The drive's come first, since their indices are fixed."""
    settings = context.settings
    anchored = is_anchored(settings, bool(context.landmarks.surveyed))
    states, modes = drive_states(drive), drive_modes(drive)
    for sensor in sensors.values():
        states += sensor.states(anchored)
        modes += sensor.modes()
    if settings.datum.learn:
        states += placement.STATES
    return Layout(settings, anchored, states, modes)
