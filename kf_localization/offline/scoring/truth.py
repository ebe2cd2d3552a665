"""Brings the truth into the estimate's frame, where a run shows how the two are related."""

import cmath
from typing import NamedTuple

import numpy as np

from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring.track import Errors, Track, compare, placed_like
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline.checkup import filter_state

_PROBE = 100.0
"""The step over which two tangent planes are compared, m."""
_SET_DATUM = (
    'If the truth is east and north of a known point, set datum.latitude and datum.longitude to'
    " that point; or set initial_pose to the truth's first pose."
)


class Truth(NamedTuple):
    """The true track in the estimate's frame. It is empty if the run cannot be scored."""

    method: str
    """One of 'same frame', 'datum', 'start', 'not scored' and 'no truth'."""
    note: str
    """The same for the user, in whole sentences."""
    track: Track

    @property
    def remark(self) -> str:
        """The note, if a figure or its absence would mislead without it."""
        return '' if self.method in ('same frame', 'datum', 'no truth') else self.note

    def errors(self, run: Run, track: Track | None = None) -> Errors | None:
        """Score the run's filtered track, or another."""
        return run.errors(track, self.track)


def place_truth(run: Run, datum: Datum | None) -> Truth:
    """Relate a run to its truth, whose origin is at `datum` if the bag says so.

    No transform is ever fitted to the tracks, as that would take away the error that they share.
    """
    if not len(run.truth):
        note = 'The bag has no ground truth for this run; name one with --truth.'
        return Truth('no truth', note, Track())
    if not len(run.filtered) or filter_state(run.pipeline.snapshot) == 'position unknown':
        return _not_scored('the filter never had a position.')
    if compare(run.filtered, run.truth) is None:
        return _not_scored("none of the truth's stamps lies within the run. Check its clock.")
    settings, knowledge = run.pipeline.settings, run.pipeline.knowledge
    on_earth = run.pipeline.georeference.frame if settings.senses(Sense.EARTH) else None
    senses = (each.senses for each in settings.sensor.values())
    told_the_frame = any(Sense.POSITION in each and Sense.EARTH not in each for each in senses)
    has_map_file = settings.senses(Sense.SURVEY)
    # Landmarks from the state file were mapped about its datum, so they show no more than that.
    landmarks_fix_the_frame = knowledge.landmarks.surveyed and (has_map_file or not on_earth)
    if told_the_frame or landmarks_fix_the_frame:
        return _same_frame(run.truth)

    datum_given = settings.datum.latitude is not None and settings.datum.longitude is not None
    datum_saved = knowledge.saved and knowledge.saved.datum
    started_with_datum = on_earth and (datum_given or datum_saved)
    if not started_with_datum:
        # A pose that the user gives before there is a datum defines the frame.
        if settings.initial_pose.x is not None or settings.initial_pose.y is not None:
            return _same_frame(run.truth)
        if run.pose_set_at is not None:
            first = np.searchsorted(run.truth.stamps, run.pose_set_at)
            return _same_frame(run.truth.from_row(int(first)))
    if not on_earth:
        return _from_start(run)
    if datum and (datum[:2], datum.yaw) != (on_earth.datum[:2], on_earth.datum.yaw):
        return _through_earth(run.truth, LocalFrame(datum), on_earth)
    if datum or datum_given:
        return _same_frame(run.truth)
    origin = "the state file's datum" if datum_saved else 'the first fixes'
    return _not_scored(
        f"the map frame's origin is at {origin}, and the bag does not say where the truth's is."
        f' {_SET_DATUM}'
    )


def _not_scored(reason: str) -> Truth:
    return Truth('not scored', f'The error is not scored: {reason}', Track())


def _same_frame(track: Track) -> Truth:
    return Truth('same frame', "Not aligned, so the truth must be in the estimate's frame.", track)


def _from_start(run: Run) -> Truth:
    """Place the truth in a frame whose origin is wherever the robot started."""
    settings = run.pipeline.settings
    stamp = max(run.filtered.stamps[0], run.truth.stamps[0])
    if settings.senses(Sense.NORTH) or settings.initial_pose.yaw is not None:
        ours, theirs = (
            complex(*t.at(np.zeros(1), stamp)[0, :2]) for t in (run.filtered, run.truth)
        )
        track = run.truth.moved(1, ours - theirs)
        what = 'position'
    else:
        track = placed_like(run.truth, run.filtered, stamp)
        what = 'pose'
    note = f'No start {what} is given, so the truth is moved to start where the estimate does,'
    return Truth('start', f'{note} and the error is the drift from there.', track)


def _through_earth(truth: Track, theirs: LocalFrame, ours: LocalFrame) -> Truth:
    """Bring the truth from its own tangent plane into the map's.

    With points as x + i y, the conversion f is linearised at the track's centre c, which leaves
    a rotation, a scale and a shift: f(p) = f(c) + factor (p - c).
    """

    def converted(point: complex) -> complex:
        return complex(*ours.to_local(*theirs.to_geodetic(point.real, point.imag)))

    centre = complex(*np.median(truth.rows[:, :2], axis=0))
    there, further = converted(centre), converted(centre + _PROBE)
    if not (cmath.isfinite(there) and cmath.isfinite(further)):
        return _not_scored("the datum that the bag gives for the truth is far from the map's.")
    factor = (further - there) / _PROBE
    note = 'The truth is brought into the map frame by the datum that the bag gives for it.'
    return Truth('datum', note, truth.moved(factor, there - factor * centre))
