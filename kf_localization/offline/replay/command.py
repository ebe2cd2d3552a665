"""`kfloc replay`: one run over a bag, and its files."""

import json
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.common.files import refuse_overwrite, write_text
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay import smoothing
from kf_localization.offline.replay.feed import Feed, with_progress
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.summary import (
    has_no_estimate,
    summarise,
    when,
    why_no_estimate,
)
from kf_localization.offline.replay.trajectory_files import NAMES as _STREAMED
from kf_localization.offline.replay.trajectory_files import trajectory_files
from kf_localization.offline.scoring.track import (
    CSV_HEADER,
    SPATIAL_CSV_HEADER,
    Track,
    csv_row,
    format_stamp,
    tum_row,
)
from kf_localization.offline.scoring.truth import place_truth
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline.parameter_file import ParameterFile
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.site.map_file import format_map

_OPTIONAL = ('smoothed.csv', 'landmarks.csv', 'trajectory.geojson', 'truth.tum', 'report.html')
_GEOJSON_POINTS = 5000
"""The most points of the GeoJSON track, which keeps it small enough for a map viewer."""


def replay_bag(
    path: Path, config: ParameterFile, out: Path, truth: str | None, *, smooth: bool, report: bool
) -> str:
    """Write the results into `out`, and return a few lines for the terminal.

    A run that gives no estimate writes its files too, and then raises an InputError.
    """
    if report:  # Now, so that a missing Bokeh does not cost a whole run.
        from kf_localization.offline.report.page import render_report
    pipeline = Pipeline(config.settings())
    bag = Bag(path)
    feed = Feed(bag, pipeline, config.namespace, truth)
    inputs = [*bag.paths, *config.files()]
    refuse_overwrite((out / name for name in (*_STREAMED, *_OPTIONAL, 'summary.json')), inputs)
    links = smooth and not pipeline.settings.senses(Sense.MAPPING)
    run = Run(pipeline, details=report, links=links, bounded=not smooth)
    # Every file is finished under another name first, so an interruption changes nothing.
    header = CSV_HEADER if pipeline.settings.two_d_mode else SPATIAL_CSV_HEADER
    with trajectory_files(out, header) as files:
        run.play(with_progress(feed, 'Replaying'), files.add)
        smoothed = smoothing.smooth(run, with_progress(feed, 'Smoothing')) if smooth else None
        placed = place_truth(run, feed.truth_datum())
        summary = summarise(run, bag, smoothed, placed)
        texts = {'summary.json': json.dumps(summary, indent=2) + '\n', **_map_files(run)}
        if len(placed.track):
            rows = zip(placed.track.stamps, placed.track.rows.tolist(), strict=True)
            texts['truth.tum'] = ''.join(tum_row(format_stamp(t), row[:3]) for t, row in rows)
        if smoothed is not None:
            texts['smoothed.csv'] = header + ''.join(_csv_rows(smoothed, run))
        if report:
            texts['report.html'] = render_report(run, summary, smoothed, placed)
        for name, text in texts.items():
            write_text(out / name, text)
    if has_no_estimate(run):
        details = out / ('report.html' if report else 'summary.json')
        raise InputError(f'no estimate: {why_no_estimate(run, bag)}. See {details}')
    lines = [summary['verdict']]
    for text, spans in zip(summary['warnings'], summary['warning_times'], strict=True):
        again = f', and {len(spans) - 1} more' if len(spans) > 1 else ''
        lines.append(f'Warning: {text}' + (f' [{when(*spans[0])}{again}]' if spans else ''))
    lines += (
        f'Not used: {topic}, which could serve as a sensor of type {kind}. kfloc init drafts it.'
        for topic, kind in summary['unused_sensors'].items()
    )
    lines += [f'Learned: {text}'] if (text := summary['learned_datum']) else []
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
