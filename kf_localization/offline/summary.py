"""What a run came to, as summary.json has it."""

import math
from typing import Any

from kf_localization.estimator.checkup import filter_state
from kf_localization.offline import heights
from kf_localization.offline.bags import Bag
from kf_localization.offline.drafting.unused import unused_sensors
from kf_localization.offline.run import Run
from kf_localization.offline.track import (
    Errors,
    Track,
)
from kf_localization.offline.truth import Truth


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
    wheels = run.pipeline.health.inputs.get('drive')
    return not len(run.filtered) or (wheels is not None and not wheels.accepted)


def why_no_estimate(run: Run, bag: Bag) -> str:
    """Name the cause, for a run that has none."""
    pipeline = run.pipeline
    if not pipeline.settings.has_wheels:
        return f'no usable message was found on {", ".join(pipeline.topics.values())}'
    topic, wheels = pipeline.topics['drive'], pipeline.health.inputs['drive']
    causes = [text for text in pipeline.health.warnings if text.startswith('drive: ')]
    if not wheels.received:
        causes = bag.warnings or [f'the bag has no message on {topic}']
    # That the wheels are silent or awaited follows from the cause, and is not it.
    causes.sort(key=lambda text: ' message on ' in text)
    counted = ', '.join(f'{count} {reason}' for reason, count in wheels.rejected.items())
    cause = causes[0].partition(': ')[2] or causes[0] if causes else counted or 'too few came'
    return f'no usable wheel message was found on {topic}; {" ".join(cause.split())}'


def _verdict(run: Run, bag: Bag, truth: Truth, summary: dict[str, Any]) -> str:
    if has_no_estimate(run):
        return f'No estimate: {why_no_estimate(run, bag)}.'
    if run.located_row is None:
        return f'The robot was never located ({summary["state"]}).'
    _, _, _, xx, _, _, yy, _, aa = run.filtered.rows[-1]
    how = 'Localized' if run.pipeline.settings.has_map_frame else 'Dead-reckoned'
    text = (
        f'{how} over {summary["distance"]:.1f} m in {summary["duration"]:.0f} s, ending uncertain'
        f' by {math.sqrt(xx + yy):.2g} m and {math.degrees(math.sqrt(aa)):.2g} deg.'
    )
    if errors := summary['errors']:
        trust = '' if errors['coverage'] >= 0.85 else ', which is too seldom'
        text += (
            f' The error is {errors["rmse"]:.3g} m RMS, and the truth lies in the 95 % ellipse'
            f' {errors["coverage"]:.0%} of the time{trust}.'
        )
    if truth.remark:
        text += f' {truth.remark}'
    count = len(summary['warnings'])
    return f'{text} {count or "No"} warning{"" if count == 1 else "s"}.'
