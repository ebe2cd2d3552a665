"""Finds wheels that are grossly wrong by the other sensors: their geometry, or their grip."""

import math

import numpy as np

from kf_localization.drives.base import Drive
from kf_localization.estimator import search
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import wheel_causes
from kf_localization.health.outcome import Notice, Outcome
from kf_localization.models.planar import ORIGIN, between
from kf_localization.models.similarity import CLEAR_SIGMAS, FAR_OFF, Similarity
from kf_localization.motion.doubted.dissent import NAMED_AFTER, NAMED_AT
from kf_localization.motion.model import (
    GYRO_SCALE,
    PIVOT_X,
    PIVOT_Y,
    SIDE_VEER,
    SLIP_RATIO,
    TRACK,
    WHEEL_SCALE,
    WHEELS_WRONG,
    drive_quantities,
)
from kf_localization.motion.state import state_of
from kf_localization.motion.turn import TurnSource
from kf_localization.parameters.schema import DRIVE, Sense

_LEAST_CHORD = 1.0
"""A shorter one is not compared, however good the positions, m."""
_FEWEST, _MOST_CHORDS = 5, 20
_CHORD_ERROR = 0.02
"""What slip and curves add to the scatter of the chords' ratios."""
_SURE = 3.0
"""Standard errors."""
_LEAST_MOVED = 0.02
"""A robot that covers less of what its wheels show is stuck, or on blocks."""
_NARROWEST, _WIDEST, _WIDEST_SKIDDING = 0.72, 1.5, 3.0
"""Of the effective separation over the given one. Skidding only ever widens it."""
_SCALE_AWAITED = 50.0
"""Time from the start, s."""
_UNDECIDED = 0.05
"""While the gyro's scale is less sure than this, it may be the gyro that is wrong."""


_FITTING_SCALE = Memory[float | None](None, outlasts_new_pose=True)
_TRACK_FITTED = Memory(False, outlasts_new_pose=True)
_GYRO_FOUND_OUT = Memory(False, outlasts_new_pose=True)
_GYRO_DOUBTED = Memory(False, outlasts_new_pose=True)


def scale_is_settled(snapshot: Snapshot) -> bool:
    """Tell whether the wheels' scale is known to be roughly right by now."""
    return _FITTING_SCALE.get(snapshot) is not None


class ScaleCheck:
    """Compares chords in the map and in `odom`. It needs no heading, and so no pose."""

    def __init__(self) -> None:
        self._last = Memory[Match | None](None)
        self._chords = Memory(Similarity(_MOST_CHORDS), outlasts_new_pose=True)

    def note(self, snapshot: Snapshot, place: Match) -> bool:
        """Take a position; tell whether the scale has just proved far off, and is learned anew."""
        if scale_is_settled(snapshot):
            return False
        last, before = self._last.get(snapshot), self._chords.get(snapshot)
        self._last.set(snapshot, place)
        if last is None or state_of(snapshot).is_unheard:
            self._chords.set(snapshot, before.interrupted())
            return False
        nominal = (place.in_odom - last.in_odom) / snapshot.belief.values[WHEEL_SCALE]
        sigma = math.hypot(place.white_variance**0.5, place.wander_sigma / 3)
        least = max(CLEAR_SIGMAS * sigma, _LEAST_CHORD)
        least_nominal = least / max(before.scale, 0.25) if before.is_steady else least
        fit = before.after(nominal, place.in_map - last.in_map, least_nominal)
        self._chords.set(snapshot, fit)
        if fit.ratios is before.ratios or len(fit.ratios) < _FEWEST or fit.scale < _LEAST_MOVED:
            return False
        if not fit.is_steady:  # A stray position makes two long chords, one out and one back.
            return False
        scatter = max(2 * fit.scatter, sigma / least, _CHORD_ERROR)
        return _judge_scale(snapshot, fit.scale, scatter / math.sqrt(len(fit.ratios) - 2))


def _judge_scale(snapshot: Snapshot, fitting: float, relative_sigma: float) -> bool:
    layout, scale = snapshot.layout, snapshot.belief.values[WHEEL_SCALE]
    if abs(math.log(fitting / scale)) + _SURE * relative_sigma < math.log(FAR_OFF):
        _FITTING_SCALE.set(snapshot, scale)
    if not _is_far_off(fitting / scale, relative_sigma):
        return False
    _FITTING_SCALE.set(snapshot, fitting)
    if WHEEL_SCALE not in layout.learned:
        return False
    fitting = min(max(fitting, layout.low[WHEEL_SCALE]), layout.high[WHEEL_SCALE])
    sigma = (relative_sigma + _UNDECIDED) * fitting
    snapshot.relearn({**_spoilt(layout), WHEEL_SCALE: (fitting, sigma**2)}, noises_too=True)
    return True


def _spoilt(layout: Layout) -> dict[int, tuple[float, float]]:
    """Return the priors of what is learned to cover a gross error of the wheels or the gyro.

    That is all but what those two say of each other.
    """
    states = {i: layout.states[i] for i in layout.learned if i > SIDE_VEER}
    return {i: (each.mean, each.sigma**2) for i, each in states.items() if not each.walk}


def judge_geometry(drive: Drive, snapshot: Snapshot, source: TurnSource | None) -> list[Outcome]:
    """Return a warning if what was learned is far from what was given."""
    gyro = source.name if source else None
    if source and _refit_the_track(snapshot, source.comparison(snapshot)):
        return _misfit(wheel_causes.GEOMETRY_RELEARNED)
    given, layout, x = drive.settings, snapshot.layout, snapshot.belief.values
    scale = (
        x[WHEEL_SCALE]
        if WHEEL_SCALE in layout.learned
        else _FITTING_SCALE.get(snapshot) or x[WHEEL_SCALE]
    )
    factor, sigmas = scale / given.distance_scale, np.sqrt(snapshot.belief.variances).tolist()
    if _is_far_off(factor, sigmas[WHEEL_SCALE] / scale / 2):
        fitting = f'drive.distance_scale {scale:.2g}'
        if drive.lever_lengths and given.wheel_radius:
            fitting = f'drive.wheel_radius {given.wheel_radius * factor:.3g}'
        return _misfit(wheel_causes.DISTANCES_DIFFER.about(factor=factor, fitting=fitting))
    if notice := _judge_pivot(snapshot):
        return _misfit(notice)
    # Until the scale is known, a wrong radius would look like a wrong separation or gyro.
    if (
        layout.settings.has_map_frame
        and not scale_is_settled(snapshot)
        and snapshot.time < _SCALE_AWAITED
    ):
        return []
    if gyro and _is_far_off(x[GYRO_SCALE], sigmas[GYRO_SCALE] / x[GYRO_SCALE]):
        if not _GYRO_FOUND_OUT.get(snapshot):
            _GYRO_FOUND_OUT.set(snapshot, True)
            scale_now = x[GYRO_SCALE], (sigmas[GYRO_SCALE] + 0.05 * x[GYRO_SCALE]) ** 2
            snapshot.relearn({**_spoilt(layout), GYRO_SCALE: scale_now}, noises_too=False)
        notice = wheel_causes.GYRO_RANGE.about(factor=1 / x[GYRO_SCALE])
        return [Outcome(gyro, 'wrong range', notice=notice)]
    return _judge_turning(drive, snapshot, factor, gyro)


def _judge_pivot(snapshot: Snapshot) -> Notice | None:
    """Name a turning point that has been learned to be several priors from the given one."""
    layout, belief, axes = snapshot.layout, snapshot.belief, (PIVOT_X, PIVOT_Y)
    is_far = any(
        abs(belief.values[i] - layout.states[i].mean)
        > _SURE * (layout.states[i].sigma + belief.variances[i] ** 0.5)
        > 0
        for i in axes
    )
    if not is_far:
        return None
    placed = [
        n
        for n, each in layout.settings.sensor.items()
        if each.senses & (Sense.POSITION | Sense.FEATURES)
    ]
    x, y = (belief.values[index] for index in axes)
    mounts = ' and '.join(f'{name}.mount' for name in placed)
    return wheel_causes.PIVOT_FAR_OFF.about(x=x, y=y, mounts=mounts)


def _refit_the_track(snapshot: Snapshot, fit: Similarity) -> bool:
    """Set the track afresh if every turn so far has been taken for a slip; tell whether it was."""
    layout, track = snapshot.layout, snapshot.belief.values[TRACK]
    is_clear = len(fit.ratios) >= _FEWEST and fit.is_steady and not fit.points_back
    if _TRACK_FITTED.get(snapshot) or not is_clear or TRACK not in layout.learned:
        return False
    if not layout.low[TRACK] < 1 / fit.scale < layout.high[TRACK]:
        return False
    _TRACK_FITTED.set(snapshot, True)
    if 0.5 < track * fit.scale < 2:
        return False
    snapshot.relearn({TRACK: (1 / fit.scale, (0.1 / fit.scale) ** 2)}, noises_too=True)
    return True


def _judge_turning(
    drive: Drive, snapshot: Snapshot, factor: float, gyro: str | None
) -> list[Outcome]:
    given, layout, x, spread = (
        drive.settings,
        snapshot.layout,
        snapshot.belief.values,
        snapshot.belief.variances,
    )
    ratio = factor * x[TRACK] * given.turn_scale / x[GYRO_SCALE]
    doubt = _SURE * ratio * spread[TRACK] ** 0.5 / x[TRACK]
    is_new = not _GYRO_DOUBTED.get(snapshot)
    grips = drive.lever_lengths and not drive.skids
    can_tell = grips and layout.settings.has_map_frame and is_new
    if _NARROWEST - doubt < ratio < (_WIDEST if can_tell and gyro else _WIDEST_SKIDDING) + doubt:
        return []
    if GYRO_SCALE in layout.learned and is_new:
        # A gyro with the wrong range looks just the same, until another sensor sees a turn.
        _GYRO_DOUBTED.set(snapshot, True)
        apart = (ratio - 1) * x[GYRO_SCALE]
        if layout.settings.has_map_frame:  # The heading rests on turns that are now in doubt.
            mean = x[GYRO_SCALE] * (ratio if ratio > _WIDEST_SKIDDING else ratio**0.5)
            snapshot.relearn(
                {**_spoilt(layout), GYRO_SCALE: (mean, (mean / 3) ** 2)}, noises_too=False
            )
            search.give_up(snapshot)
        else:
            snapshot.inflate_state(GYRO_SCALE, 0.0, (0.75 * min(apart, 1.0)) ** 2)
        return _misfit(wheel_causes.GEOMETRY_RELEARNED)
    undecided = gyro and spread[GYRO_SCALE] > _UNDECIDED**2
    if undecided and layout.settings.has_map_frame:
        return []
    fitting = f'drive.turn_scale {x[GYRO_SCALE] / x[TRACK]:.2g}'
    for name in drive.lever_lengths[:1]:
        if (length := drive_quantities(drive, layout, x)[name].value) > 0:
            fitting = f'drive.{name} {length:.2g}'
        if given.wheel_radius and not layout.settings.has_map_frame:
            fitting += f' or drive.wheel_radius {given.wheel_radius / ratio:.2g}'
    cause = wheel_causes.TURNS_OR_GYRO_DIFFER if undecided else wheel_causes.TURNS_DIFFER
    return _misfit(cause.about(factor=1 / ratio, fitting=fitting, gyro=gyro))


def _is_far_off(factor: float, relative_sigma: float) -> bool:
    return abs(math.log(factor)) > math.log(FAR_OFF) + _SURE * relative_sigma


def _misfit(notice: Notice) -> list[Outcome]:
    return [Outcome(DRIVE, 'wrong geometry', notice=notice)]


_STUCK = 0.85
"""A smaller share of the travel that is lost may yet prove to be the geometry."""
_RIGHT_UNTIL = Memory((math.inf, ORIGIN, ORIGIN))


def blame_the_wheels(snapshot: Snapshot, stand: bool) -> list[Outcome]:
    """Return a warning once they have clearly been wrong for a while."""
    if snapshot.probability(WHEELS_WRONG) < 0.9:
        _RIGHT_UNTIL.set(snapshot, (snapshot.time, snapshot.pose, snapshot.odom_pose))
        return []
    time, pose, local = _RIGHT_UNTIL.get(snapshot)
    missed = math.dist(between(pose, snapshot.pose)[:2], between(local, snapshot.odom_pose)[:2])
    is_clear = stand or snapshot.belief.values[SLIP_RATIO] > _STUCK or scale_is_settled(snapshot)
    if is_clear and snapshot.time - time >= NAMED_AFTER and missed >= NAMED_AT:
        return [Outcome(DRIVE, 'overruled', notice=wheel_causes.WHEELS_OVERRULED)]
    return []
