"""What a run came to, as summary.json has it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.drafting.unused import unused_sensors
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring import heights
from kf_localization.offline.scoring.track import (
    SIGMAS_95,
    YAW_VARIANCE_COLUMN,
    Errors,
    Track,
    ellipses,
)
from kf_localization.offline.scoring.truth import Truth
from kf_localization.parameters.schema import DRIVE
from kf_localization.pipeline.checkup import filter_state

_TOO_SELDOM = 0.85
"""A share of the truth inside the 95 % ellipse below which the user is told to tune."""


def summarise(run: Run, bag: Bag, smoothed: Track | None, truth: Truth) -> dict[str, Any]:
    """Return the contents of summary.json."""
    pipeline = run.pipeline
    snapshot, health, frame = pipeline.snapshot, pipeline.health, pipeline.georeference.frame
    errors, smoothed_errors = truth.errors(run), truth.errors(run, smoothed) if smoothed else None
    summary: dict[str, Any] = {
        'bag': str(bag.path),
        'frame': pipeline.settings.world_frame,
        'state': filter_state(snapshot),
        'duration': run.times[-1] - run.times[0] if run.times else 0.0,
        'distance': run.distance,
        'rows': len(run.filtered) + run.dropped_rows,
        'restarts': pipeline.restarts,
        'datum': frame.datum._asdict() if frame else None,
        'learned_datum': pipeline.georeference.lines_to_paste() or None,
        'sensors': {
            name: {'topic': pipeline.topics[name], **record.report(health.now)}
            for name, record in health.inputs.items()
        },
        'calibration': pipeline.calibration(),
        'errors': {**errors.summary(), **_height_errors(run, truth, errors)} if errors else None,
        'smoothed_errors': smoothed_errors.summary() if smoothed_errors else None,
        'truth': {'method': truth.method, 'note': truth.note},
        'unused_sensors': unused_sensors(bag, pipeline.topics.values()),
        'warnings': bag.warnings + health.warnings,
        'warning_times': [[] for _ in bag.warnings] + [_spans(run, s) for s in health.wordings],
    }
    return {'verdict': _verdict(run, bag, truth, summary), **summary}


def _spans(run: Run, slot: tuple[str, str]) -> list[list[float]]:
    return [[round(start, 1), round(end, 1)] for start, end in run.warned[slot].rows]


def when(start: float, end: float) -> str:
    """Word a span of time."""
    return f'at {start:.0f} s' if end - start < 1.5 else f'{start:.0f} to {end:.0f} s'


def _height_errors(run: Run, truth: Truth, errors: Errors) -> dict[str, float]:
    seen = heights.compare_heights(run.heights, run.true_heights, float(errors.times[0]))
    if seen is None or run.pipeline.settings.two_d_mode:
        return {}
    found = {
        f'{name}_rmse': float(each) for name, each in zip(heights.NAMES, seen.rmse, strict=True)
    }
    if truth.method != 'same frame':  # The two heights then count from different levels.
        del found['z_rmse']
    return found


def has_no_estimate(run: Run) -> bool:
    """Tell whether there is none, or only one from waiting for wheels that never came."""
    wheels = run.pipeline.health.inputs.get(DRIVE)
    return not len(run.filtered) or (wheels is not None and not wheels.accepted)


def why_no_estimate(run: Run, bag: Bag) -> str:
    """Name the cause, for a run that has none."""
    pipeline = run.pipeline
    if not pipeline.settings.has_wheels:
        return f'no usable message was found on {", ".join(pipeline.topics.values())}'
    topic, wheels = pipeline.topics[DRIVE], pipeline.health.inputs[DRIVE]
    causes = [text for (source, _), text in pipeline.health.wordings.items() if source == DRIVE]
    if not wheels.received:
        causes = bag.warnings or [f'the bag has no message on {topic}']
    # That the wheels are silent or awaited follows from the cause, and is not it.
    causes.sort(key=lambda text: ' message on ' in text)
    counted = ', '.join(f'{count} {reason}' for reason, count in wheels.rejected.items())
    if causes:
        _, _, without_source = causes[0].partition(': ')
        cause = without_source or causes[0]
    else:
        cause = counted or 'too few came'
    return f'no usable wheel message was found on {topic}; {" ".join(cause.split())}'


def _claimed_at_the_end(run: Run) -> tuple[float, float]:
    """Return the 95 % bounds on the last position, m, and on the last heading, deg."""
    last = run.filtered.rows[-1:]
    return float(ellipses(last)[0, 0]), math.degrees(
        SIGMAS_95 * math.sqrt(last[0, YAW_VARIANCE_COLUMN])
    )


def heading_is_lost(run: Run) -> bool:
    """Tell whether the robot may in the end be facing sideways."""
    return _claimed_at_the_end(run)[1] > 90


def is_too_seldom_inside(errors: Mapping[str, Any] | None) -> bool:
    """Tell whether a summary's errors, if it has any, belie the ellipse."""
    return errors is not None and errors['coverage'] < _TOO_SELDOM


def _rounded(value: float, digits: int = 2) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim='-')


def _verdict(run: Run, bag: Bag, truth: Truth, summary: dict[str, Any]) -> str:
    if has_no_estimate(run):
        return f'No estimate: {why_no_estimate(run, bag)}.'
    driven = f'{summary["distance"]:.1f} m in {summary["duration"]:.0f} s'
    if run.located_row is None:
        hint = ''
        if summary['state'] == 'heading unknown':
            hint = ' Positions give a heading only after some metres of driving.'
        return f'The robot was never located ({summary["state"]}) over {driven}.{hint}'
    how = 'Localized' if run.pipeline.settings.has_map_frame else 'Dead-reckoned'
    metres, degrees = map(_rounded, _claimed_at_the_end(run))
    if heading_is_lost(run):
        text = f'{how} over {driven}. By then the heading is lost, and the position is known only'
        text += f' to within {metres} m (95 %). A gyro or a position sensor would hold it.'
    else:
        text = f'{how} over {driven}, ending within {metres} m and {degrees} deg (95 %).'
    if errors := summary['errors']:
        trust = (
            ', which is too seldom; try kfloc tune --truth' if is_too_seldom_inside(errors) else ''
        )
        text += (
            f' The error is {_rounded(errors["rmse"], 3)} m RMS, and the truth lies in the 95 %'
            f' ellipse {100 * errors["coverage"]:.0f} % of the time{trust}.'
        )
    if truth.remark:
        text += f' {truth.remark}'
    count = len(summary['warnings'])
    return f'{text} {count or "No"} warning{"" if count == 1 else "s"}.'
