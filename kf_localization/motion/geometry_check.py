"""Compares the learned geometry with the parameters, and warns where those are grossly wrong.

The letters are those of `model.py`. A wrong wheel radius shows in s, a wrong separation in
s A / g, and a gyro with the wrong range in g. Wheels and gyro alone give only A, so the last two
look alike until a sensor has seen a turn in the map.
"""

import math

from kf_localization.drives.base import Drive
from kf_localization.estimator import search
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import geometry_advice, wheel_causes
from kf_localization.health.notice import Notice
from kf_localization.health.outcome import Outcome
from kf_localization.models.similarity import Similarity
from kf_localization.motion.model import (
    GYRO_SCALE,
    PIVOT_X,
    PIVOT_Y,
    TRACK,
    WHEEL_SCALE,
    drive_quantities,
)
from kf_localization.motion.relearning import (
    FEWEST_RATIOS,
    RELEARNING_SIGMA,
    SURE_SIGMAS,
    is_far_off,
    relearn,
)
from kf_localization.motion.scale_check import scale_is_settled, settled_scale
from kf_localization.motion.turn import TurnSource
from kf_localization.parameters.schema import DRIVE, Sense

_NARROWEST = 0.72
"""The least plausible effective separation, over the given one. Skidding only ever widens it."""
_WIDEST_GRIPPING = 1.5
"""The largest such ratio that is plausible for wheels that grip."""
_WIDEST_SKIDDING = 3.0
"""The largest such ratio that is plausible for a robot that may turn by skidding."""
_SCALE_AWAITED = 50.0
"""For how long after the start the turning is not judged unless the wheel scale is settled, s."""
_SCALE_SIGMA_SHARE = 0.5
"""The share of the wheel scale's sigma that holds its warning back. Less warns sooner."""
_LEARNABLE_TRACK_FACTOR = 2.0
"""The filter finds a track within this factor itself. Beyond it, turns may pass for slips."""
_REFITTED_TRACK_SIGMA = 0.1
"""The relative sigma of a track that is fitted to a few turns."""
_UNDECIDED_GYRO_SIGMA = 0.05
"""While the gyro's scale has a larger sigma than this, it may be the gyro that is wrong."""
_DOUBTED_GYRO_SIGMA = 1 / 3
"""The relative sigma of a gyro's scale that is in doubt, wide enough for either explanation."""
_DOUBTED_SHARE = 0.75
"""With no map, that scale's sigma grows by this share of the change that would explain it all."""
_LARGEST_DOUBTED_CHANGE = 1.0
"""A larger increase of the gyro's scale counts as this one, which keeps the ellipse of use."""

# Each of these is done at most once.
_TRACK_WAS_CHECKED = Memory(False, outlasts_new_pose=True)
_GYRO_WAS_DOUBTED = Memory(False, outlasts_new_pose=True)
_GYRO_WAS_RELEARNED = Memory(False, outlasts_new_pose=True)


def judge_geometry(drive: Drive, snapshot: Snapshot, gyro: TurnSource | None) -> list[Outcome]:
    """Return a warning of the first gross error that shows, and relearn what it has spoilt."""
    if gyro and _refit_track(snapshot, gyro.comparison(snapshot)):
        return _wrong_geometry(wheel_causes.GEOMETRY_RELEARNED)
    notice = _judge_distance(drive, snapshot) or _judge_pivot(snapshot)
    if notice:
        return _wrong_geometry(notice)

    # Until the scale is known, a wrong radius would look like a wrong separation or gyro.
    scale_may_yet_settle = (
        snapshot.layout.settings.has_map_frame and snapshot.time < _SCALE_AWAITED
    )
    if scale_may_yet_settle and not scale_is_settled(snapshot):
        return []
    if gyro:
        notice = _judge_gyro_range(snapshot)
        if notice:
            return [Outcome(gyro.name, 'wrong range', notice=notice)]
    notice = _judge_turning(drive, snapshot, gyro)
    return _wrong_geometry(notice) if notice else []


def _wrong_geometry(notice: Notice) -> list[Outcome]:
    return [Outcome(DRIVE, 'wrong geometry', notice=notice)]


def _sigma(snapshot: Snapshot, index: int) -> float:
    return math.sqrt(max(snapshot.belief.variances[index], 0.0))


def _best_wheel_scale(snapshot: Snapshot) -> float:
    """Return the filter's wheel scale, or that of the chords where the filter may not learn it."""
    scale = snapshot.belief.values[WHEEL_SCALE]
    if WHEEL_SCALE in snapshot.layout.learned:
        return scale
    return settled_scale(snapshot) or scale


def _refit_track(snapshot: Snapshot, fit: Similarity) -> bool:
    """Relearn a track so wrong that every turn was taken for a slip; tell whether that was done.

    `fit` has the gyro's turns over the wheels' nominal ones, so its scale is 1 / A.
    """
    layout = snapshot.layout
    if _TRACK_WAS_CHECKED.get(snapshot) or TRACK not in layout.learned:
        return False
    is_conclusive = len(fit.ratios) >= FEWEST_RATIOS and fit.is_steady and not fit.points_back
    if not is_conclusive:
        return False
    fitted = 1 / fit.scale
    if not layout.low[TRACK] < fitted < layout.high[TRACK]:
        return False
    _TRACK_WAS_CHECKED.set(snapshot, True)
    error_factor = snapshot.belief.values[TRACK] * fit.scale
    if 1 / _LEARNABLE_TRACK_FACTOR < error_factor < _LEARNABLE_TRACK_FACTOR:
        return False
    relearn(
        snapshot,
        TRACK,
        mean=fitted,
        sigma=_REFITTED_TRACK_SIGMA * fitted,
        forget_other_states=False,  # The gyro was followed meanwhile, so the path was right.
        forget_noises=True,
    )
    return True


def _judge_distance(drive: Drive, snapshot: Snapshot) -> Notice | None:
    """Return a warning if the wheel scale is far from the given one."""
    given = drive.settings
    scale = _best_wheel_scale(snapshot)
    factor = scale / given.distance_scale
    if not is_far_off(factor, _SCALE_SIGMA_SHARE * _sigma(snapshot, WHEEL_SCALE) / scale):
        return None
    radius = None
    if drive.lever_lengths and given.wheel_radius:
        radius = given.wheel_radius * factor
    return geometry_advice.distances_differ(factor, distance_scale=scale, wheel_radius=radius)


def _judge_pivot(snapshot: Snapshot) -> Notice | None:
    """Return a warning if the turning point is several priors from the given one."""
    if not (_has_left_its_prior(snapshot, PIVOT_X) or _has_left_its_prior(snapshot, PIVOT_Y)):
        return None
    # An error in the mounting of a sensor that gives the position looks just the same.
    sensors = [
        name
        for name, sensor in snapshot.layout.settings.sensor.items()
        if sensor.senses & (Sense.POSITION | Sense.FEATURES)
    ]
    x = snapshot.belief.values
    return geometry_advice.pivot_far_off((x[PIVOT_X], x[PIVOT_Y]), sensors)


def _has_left_its_prior(snapshot: Snapshot, index: int) -> bool:
    prior = snapshot.layout.states[index]
    margin = SURE_SIGMAS * (prior.sigma + _sigma(snapshot, index))
    return margin > 0 and abs(snapshot.belief.values[index] - prior.mean) > margin


def _judge_gyro_range(snapshot: Snapshot) -> Notice | None:
    """Return a warning if the gyro's scale is far from 1. The first time, relearn it."""
    scale = snapshot.belief.values[GYRO_SCALE]
    sigma = _sigma(snapshot, GYRO_SCALE)
    if not is_far_off(scale, sigma / scale):
        return None
    if not _GYRO_WAS_RELEARNED.get(snapshot):
        _GYRO_WAS_RELEARNED.set(snapshot, True)
        relearn(
            snapshot,
            GYRO_SCALE,
            mean=scale,
            sigma=sigma + RELEARNING_SIGMA * scale,
            forget_other_states=True,
            forget_noises=False,
        )
    return wheel_causes.GYRO_RANGE.about(factor=1 / scale)


def _judge_turning(drive: Drive, snapshot: Snapshot, gyro: TurnSource | None) -> Notice | None:
    """Return a warning if the wheels' effective separation is not plausible for the given one."""
    given = drive.settings
    x = snapshot.belief.values
    has_map_frame = snapshot.layout.settings.has_map_frame
    was_doubted = _GYRO_WAS_DOUBTED.get(snapshot)

    # This is s A / g, over what the parameters make it.
    distance_factor = _best_wheel_scale(snapshot) / given.distance_scale
    widening = distance_factor * x[TRACK] * given.turn_scale / x[GYRO_SCALE]
    margin = SURE_SIGMAS * widening * _sigma(snapshot, TRACK) / x[TRACK]
    # The narrower limit only starts a test of the gyro, which takes a map.
    wheels_grip = bool(drive.lever_lengths) and not drive.skids
    can_test_gyro = gyro is not None and has_map_frame and not was_doubted
    widest = _WIDEST_GRIPPING if wheels_grip and can_test_gyro else _WIDEST_SKIDDING
    if _NARROWEST - margin < widening < widest + margin:
        return None

    if GYRO_SCALE in snapshot.layout.learned and not was_doubted:
        _doubt_the_gyro(snapshot, widening)
        return wheel_causes.GEOMETRY_RELEARNED
    gyro_is_suspect = gyro is not None and _sigma(snapshot, GYRO_SCALE) > _UNDECIDED_GYRO_SIGMA
    if gyro_is_suspect and has_map_frame:  # The next turns will decide.
        return None
    return _turning_advice(drive, snapshot, widening, gyro if gyro_is_suspect else None)


def _doubt_the_gyro(snapshot: Snapshot, widening: float) -> None:
    """Widen the gyro's scale, since a wrong range explains a `widening` as well as the wheels do.

    If the gyro alone is wrong, its true scale is g times the widening. If the wheels are, it is g.
    """
    _GYRO_WAS_DOUBTED.set(snapshot, True)
    scale = snapshot.belief.values[GYRO_SCALE]
    if not snapshot.layout.settings.has_map_frame:  # Nothing can decide, so cover both.
        change = min((widening - 1) * scale, _LARGEST_DOUBTED_CHANGE)
        snapshot.inflate_state(GYRO_SCALE, shift=0.0, variance=(_DOUBTED_SHARE * change) ** 2)
        return
    # Start from the geometric mean of the two, unless no skidding could explain it.
    mean = scale * (widening if widening > _WIDEST_SKIDDING else widening**0.5)
    relearn(
        snapshot,
        GYRO_SCALE,
        mean=mean,
        sigma=_DOUBTED_GYRO_SIGMA * mean,
        forget_other_states=True,
        forget_noises=False,
    )
    search.give_up(snapshot)  # The heading rests on turns that are now in doubt.


def _turning_advice(
    drive: Drive, snapshot: Snapshot, widening: float, suspect_gyro: TurnSource | None
) -> Notice:
    """Return the warning for a `widening`, with the values of the parameters that would fit."""
    x = snapshot.belief.values
    length = None
    radius = None
    if drive.lever_lengths:
        name = drive.lever_lengths[0]
        value = drive_quantities(drive, snapshot.layout, x)[name].value
        if value > 0:
            length = name, value
        # With no map, a wrong radius cannot be told from a wrong separation.
        if drive.settings.wheel_radius and not snapshot.layout.settings.has_map_frame:
            radius = drive.settings.wheel_radius / widening
    return geometry_advice.turns_differ(
        1 / widening,
        turn_scale=x[GYRO_SCALE] / x[TRACK],
        length=length,
        wheel_radius=radius,
        suspect_gyro=suspect_gyro.name if suspect_gyro else None,
    )
