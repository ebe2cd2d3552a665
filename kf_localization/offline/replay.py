"""`kfloc replay`: one run over a bag, and its files."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from kf_localization.configuration.files import ParameterFile
from kf_localization.errors import InputError
from kf_localization.estimator.checkup import filter_state
from kf_localization.files import refuse_overwrite, write_text
from kf_localization.offline import heights, smoothing
from kf_localization.offline.bags import Bag
from kf_localization.offline.feed import Feed, with_progress
from kf_localization.offline.run import Run
from kf_localization.offline.track import (
    CSV_HEADER,
    SPATIAL_CSV_HEADER,
    Errors,
    Track,
    csv_row,
    format_stamp,
)
from kf_localization.offline.trajectory_files import NAMES as _STREAMED
from kf_localization.offline.trajectory_files import trajectory_files
from kf_localization.offline.truth import Truth, place_truth
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline import Pipeline
from kf_localization.site.map_file import format_map

_OPTIONAL = ('smoothed.csv', 'landmarks.csv', 'trajectory.geojson', 'report.html')
_GEOJSON_POINTS = 5000


def replay_bag(
    path: Path, config: ParameterFile, out: Path, truth: str | None, *, smooth: bool, report: bool
) -> str:
    """Write the results into `out`, and return a few lines for the terminal.

    A run that gives no estimate writes its files too, and then raises an InputError.
    """
    if report:  # Now, so that a missing matplotlib does not cost a whole run.
        from kf_localization.offline.report.page import render_report
    pipeline = Pipeline(config.settings())
    bag = Bag(path)
    feed = Feed(bag, pipeline, config.namespace, truth)
    inputs = [*bag.paths, *config.files()]
    refuse_overwrite((out / name for name in (*_STREAMED, *_OPTIONAL, 'summary.json')), inputs)
    run = Run(
        pipeline, details=report, links=smooth and not pipeline.settings.senses(Sense.MAPPING)
    )
    # Every file is finished under another name first, so an interruption changes nothing.
    header = CSV_HEADER if pipeline.settings.two_d_mode else SPATIAL_CSV_HEADER
    with trajectory_files(out, header) as files:
        run.play(with_progress(feed, 'Replaying'), files.add)
        smoothed = smoothing.smooth(run, with_progress(feed, 'Smoothing')) if smooth else None
        placed = place_truth(run, feed.truth_datum())
        summary = summarise(run, bag, smoothed, placed)
        texts = {'summary.json': json.dumps(summary, indent=2) + '\n', **_map_files(run)}
        if smoothed is not None:
            texts['smoothed.csv'] = header + ''.join(_csv_rows(smoothed, run))
        if report:
            texts['report.html'] = render_report(run, summary, smoothed, placed)
        for name, text in texts.items():
            write_text(out / name, text)
    if _has_no_estimate(run):
        details = out / ('report.html' if report else 'summary.json')
        raise InputError(f'no estimate: {_why_no_estimate(run, bag)}. See {details}')
    lines = [summary['verdict'], *(f'Warning: {text}' for text in summary['warnings'])]
    stale = [name for name in _OPTIONAL if name not in texts and (out / name).exists()]
    if stale:
        lines.append(f'Left from an earlier run: {", ".join(stale)}')
    return '\n'.join([*lines, f'Wrote {", ".join(sorted([*_STREAMED, *texts]))} to {out}'])


def _csv_rows(track: Track, run: Run) -> Iterable[str]:
    """Return a smoothed track's lines. Height and tilt are the filter's own."""
    flat = run.pipeline.settings.two_d_mode
    more = {} if flat else dict(zip(run.heights.stamps, run.heights.rows.tolist(), strict=True))
    for stamp, row in zip(track.stamps, track.rows.tolist(), strict=True):
        unknown = () if flat else (math.nan,) * 6
        yield csv_row(format_stamp(stamp), row[:3], row[3:], more.get(stamp, unknown))


def _map_files(run: Run) -> dict[str, str]:
    texts = {}
    snapshot, frame = run.pipeline.snapshot, run.pipeline.georeference.frame
    if snapshot and (landmarks := run.pipeline.knowledge.landmarks.everything(snapshot.belief)):
        texts['landmarks.csv'] = format_map(landmarks)
    if frame and run.located_row is not None and len(run.filtered) > run.located_row + 1:
        points = run.filtered.rows[run.located_row :, :2]
        chosen = np.unique(np.linspace(0, len(points) - 1, _GEOJSON_POINTS).astype(int))
        places = (frame.to_geodetic(east, north) for east, north in points[chosen].tolist())
        line = {
            'type': 'LineString',
            'coordinates': [[round(b, 9), round(a, 9)] for a, b in places],
        }
        feature = {
            'type': 'Feature',
            'properties': {'name': 'odometry/filtered'},
            'geometry': line,
        }
        texts['trajectory.geojson'] = json.dumps(
            {'type': 'FeatureCollection', 'features': [feature]}
        )
    return texts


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
        'distance': float(np.hypot(*np.diff(run.local.rows[:, :2], axis=0).T).sum()),
        'rows': len(run.filtered),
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
        'warnings': bag.warnings + health.warnings,
    }
    return {'verdict': _verdict(run, bag, truth, summary), **summary}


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


def _has_no_estimate(run: Run) -> bool:
    """Tell whether there is none, or only one from waiting for wheels that never came."""
    wheels = run.pipeline.health.inputs.get('drive')
    return not len(run.filtered) or (wheels is not None and not wheels.accepted)


def _why_no_estimate(run: Run, bag: Bag) -> str:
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
    if _has_no_estimate(run):
        return f'No estimate: {_why_no_estimate(run, bag)}.'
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
