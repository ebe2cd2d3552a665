"""Finds a wheel scale that is grossly wrong, from the positions that a sensor gives.

A chord is the straight line between two places of the robot. Its length in the map over its
nominal length by the wheels is the wheel scale. That needs no heading, and so it works while a
wrong scale still keeps the pose from being found. Places and chords are complex numbers, x + iy.
"""

import math

from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.models.similarity import CLEAR_SIGMAS, FAR_OFF, Similarity
from kf_localization.motion.model import WHEEL_SCALE
from kf_localization.motion.relearning import (
    FEWEST_RATIOS,
    RELEARNING_SIGMA,
    SURE_SIGMAS,
    is_far_off,
    relearn,
)
from kf_localization.motion.state import state_of

_SHORTEST_CHORD = 1.0
"""A shorter chord is not compared, however good the positions are, m."""
_MOST_CHORDS = 20
"""The fit keeps this many of the latest chords."""
_WANDER_DIVISOR = 3
"""A sensor's wander is much the same at both ends of a chord, so its sigma is divided by this."""
_LEAST_ASSUMED_SCALE = 0.25
"""A small scale makes the wheels' chords longer, but by no more than this scale would."""
_LEAST_SCALE = 0.02
"""A robot that covers less of what its wheels show is stuck or on blocks, and has no scale."""
_SIGMA_PER_SCATTER = 2
"""The ratios' sigma over their median deviation. It is 1.5 for normal errors; this is cautious."""
_LEAST_RATIO_SIGMA = 0.02
"""The relative error that slip and curves give to any chord's ratio."""
_FITTED_VALUES = 2
"""The fit takes this many degrees of freedom from the ratios: a scale and an angle."""

_SETTLED_SCALE = Memory[float | None](None, outlasts_new_pose=True)


def settled_scale(snapshot: Snapshot) -> float | None:
    """Return the wheel scale that the chords have confirmed or found; None until they have."""
    return _SETTLED_SCALE.get(snapshot)


def scale_is_settled(snapshot: Snapshot) -> bool:
    """Tell whether the wheel scale is roughly known by now."""
    return _SETTLED_SCALE.get(snapshot) is not None


class ScaleCheck:
    """Fits the wheel scale to one sensor's chords, until it has proved right or far off."""

    def __init__(self) -> None:
        self._last_place = Memory[Match | None](None)
        self._fit = Memory(Similarity(_MOST_CHORDS), outlasts_new_pose=True)

    def note(self, snapshot: Snapshot, place: Match) -> bool:
        """Take a position; tell whether the scale has just proved far off, and is learned anew."""
        if scale_is_settled(snapshot):
            return False
        last_place = self._last_place.get(snapshot)
        self._last_place.set(snapshot, place)
        before = self._fit.get(snapshot)
        if last_place is None or state_of(snapshot).is_unheard:
            self._fit.set(snapshot, before.interrupted())
            return False

        # Extend the chord. It ends once it is long enough in the map to be clear of the noise.
        position_sigma = math.hypot(
            place.white_variance**0.5, place.wander_sigma / _WANDER_DIVISOR
        )
        chord_length = max(CLEAR_SIGMAS * position_sigma, _SHORTEST_CHORD)
        assumed_scale = max(before.scale, _LEAST_ASSUMED_SCALE) if before.is_steady else 1.0
        by_wheels = (place.in_odom - last_place.in_odom) / snapshot.belief.values[WHEEL_SCALE]
        in_map = place.in_map - last_place.in_map
        fit = before.after(by_wheels, in_map, chord_length / assumed_scale)
        self._fit.set(snapshot, fit)

        has_new_chord = fit.ratios is not before.ratios
        if not has_new_chord or not _is_conclusive(fit):
            return False
        ratio_sigma = max(
            _SIGMA_PER_SCATTER * fit.scatter, position_sigma / chord_length, _LEAST_RATIO_SIGMA
        )
        standard_error = ratio_sigma / math.sqrt(len(fit.ratios) - _FITTED_VALUES)
        return _judge_scale(snapshot, fit.scale, standard_error)


def _is_conclusive(fit: Similarity) -> bool:
    # It must be steady, since a stray position makes two long chords: one out and one back.
    return len(fit.ratios) >= FEWEST_RATIOS and fit.scale >= _LEAST_SCALE and fit.is_steady


def _judge_scale(snapshot: Snapshot, fitted: float, relative_sigma: float) -> bool:
    """Settle the scale if the fit surely agrees or disagrees; tell whether it was relearned."""
    layout = snapshot.layout
    scale = snapshot.belief.values[WHEEL_SCALE]
    largest_log_error = abs(math.log(fitted / scale)) + SURE_SIGMAS * relative_sigma
    if largest_log_error < math.log(FAR_OFF):
        _SETTLED_SCALE.set(snapshot, scale)
        return False
    if not is_far_off(fitted / scale, relative_sigma):
        return False

    _SETTLED_SCALE.set(snapshot, fitted)
    if WHEEL_SCALE not in layout.learned:
        return False
    bounded = min(max(fitted, layout.low[WHEEL_SCALE]), layout.high[WHEEL_SCALE])
    relearn(
        snapshot,
        WHEEL_SCALE,
        mean=bounded,
        sigma=(relative_sigma + RELEARNING_SIGMA) * bounded,
        forget_other_states=True,
        forget_noises=True,
    )
    return True
