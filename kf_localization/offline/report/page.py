"""The self-contained HTML report. Every text goes through `escape`."""

import base64
from array import array
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from kf_localization.filters.core import Array
from kf_localization.offline.report import plots
from kf_localization.offline.run import Run
from kf_localization.offline.track import Track, placed_like
from kf_localization.offline.truth import Truth

_MAX_SENSOR_PLOTS, _MAX_CALIBRATION_PLOTS = 12, 24
"""These keep the page under 5 MB; the tables list everything."""
_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; \
style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em;
       color: #222; overflow-wrap: anywhere }
img { max-width: 100% } h1 { font-size: 1.5em } h2 { font-size: 1.2em; margin: 1.5em 0 .3em }
.verdict { font-size: 1.15em; padding: .7em 1em; border-left: 5px solid #2a9d55;
           background: #f0f8f3 }
.verdict.warn { border-color: #e8890c; background: #fdf5e9 } .note { color: #666; margin: .3em 0 }
table { border-collapse: collapse; margin: .6em 0; overflow-wrap: normal }
th, td { padding: .2em 1.2em .2em 0; border-bottom: 1px solid #ddd; text-align: left }
</style>"""


def _cell(value: Any) -> str:
    return escape(
        '-' if value is None else f'{value:.4g}' if isinstance(value, float) else str(value)
    )


def _table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [''.join(f'<th>{escape(text)}</th>' for text in head)]
    lines += [''.join(f'<td>{_cell(value)}</td>' for value in row) for row in rows]
    return '<table>' + ''.join(f'<tr>{line}</tr>' for line in lines) + '</table>'


def _picture(figure: Figure, description: str) -> str:
    data = base64.b64encode(plots.png(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _heading(title: str, note: str) -> str:
    return f'<h2>{escape(title)}</h2><p class="note">{escape(note)}</p>'


def _triples(series: Mapping[str, 'array[float]']) -> dict[str, Array]:
    return {name: np.array(values).reshape(-1, 3) for name, values in series.items()}


def render_report(
    run: Run, summary: Mapping[str, Any], smoothed: Track | None, truth: Truth
) -> str:
    """Return the page."""
    title = escape(f'Localization report: {summary["bag"].rstrip("/").rpartition("/")[2]}')
    errors = summary['errors']
    fine = run.located_row is not None and not (errors and errors['coverage'] < 0.85)
    style = 'verdict' if fine and not summary['warnings'] else 'verdict warn'
    parts = [
        f'{_HEAD}<title>{title}</title><h1>{title}</h1>',
        f'<p class="{style}">{escape(summary["verdict"])}</p>',
        '<ul>' + ''.join(f'<li>{escape(text)}</li>' for text in summary['warnings']) + '</ul>',
        *_track(run, summary, smoothed, truth),
        *_errors(run, summary, truth),
        *_heights(run, summary),
        *_sensors(run, summary),
        *_calibration(run, summary),
    ]
    return '\n'.join(parts) + '\n</html>\n'


def _track(
    run: Run, summary: Mapping[str, Any], smoothed: Track | None, truth: Truth
) -> Iterable[str]:
    snapshot, first = run.pipeline.snapshot, run.located_row or 0
    if snapshot is None or not len(run.filtered):
        return
    note, reckoned = f"In the frame '{summary['frame']}'.", None
    if run.pipeline.settings.has_map_frame:
        reckoned = placed_like(run.local, run.filtered, run.filtered.stamps[first])
        note += ' Dead reckoning is odometry/local, laid on the pose where it was first found.'
    fixes = list(_triples(run.fixes).values())
    scene = plots.Scene(
        run.filtered.from_row(first),
        reckoned,
        truth.track,
        smoothed,
        np.vstack(fixes) if fixes else None,
        run.pipeline.knowledge.landmarks.everything(snapshot.belief),
    )
    yield _heading('Track', note)
    yield _picture(plots.track_figure(scene), 'The track from above')


def _errors(run: Run, summary: Mapping[str, Any], truth: Truth) -> Iterable[str]:
    errors = truth.errors(run)
    if errors is None:
        yield _heading('Errors', truth.note)
        return
    yield _heading('Errors', f'{truth.note} A mean NEES of 3 is right.')
    yield _table(
        ('', 'RMS, m', 'Worst, m', 'Yaw RMS, deg', 'In 95 % ellipse', 'Mean NEES', 'From, s'),
        (
            (
                *(name, e['rmse'], e['max'], float(np.degrees(e['yaw_rmse']))),
                *(f'{e["coverage"]:.0%}', e['mean_nees'], e['scored_from']),
            )
            for name, e in (
                ('Filter', summary['errors']),
                ('Smoother', summary['smoothed_errors']),
            )
            if e
        ),
    )
    yield _picture(plots.error_figure(errors), 'Errors inside their 3-sigma bounds')


def _heights(run: Run, summary: Mapping[str, Any]) -> Iterable[str]:
    if len(run.heights) < 2:
        return
    note = 'Roll and pitch are positive with the left side up and the nose down.'
    if run.pipeline.settings.two_d_mode:
        note += ' They are allowed for, and are published once two_d_mode is false.'
    errors = summary['errors'] or {}
    if 'roll_rmse' in errors:
        roll, pitch = np.degrees([errors['roll_rmse'], errors['pitch_rmse']])
        height = f'{errors["z_rmse"]:.2g} m in z, ' if 'z_rmse' in errors else ''
        note += f' The RMS errors are {height}{roll:.2g} deg in roll and {pitch:.2g} deg in pitch.'
    yield _heading('Height and tilt', note)
    yield _picture(plots.height_figure(run.heights, run.true_heights), 'Height, roll and pitch')


def _sensors(run: Run, summary: Mapping[str, Any]) -> Iterable[str]:
    note = "NIS is a measurement's surprise. Its mean is near 1 when the noise settings are right."
    yield _heading('Sensors', note)
    yield _table(
        ('Input', 'Topic', 'Messages', 'Hz', 'Delay, s', 'Used', 'Mean NIS', 'Not used'),
        (
            (
                *(name, s['topic'], s['received'], s['rate']),
                *(s['delay'] and round(s['delay'], 3), s['accepted'], s['mean_nis']),
                ', '.join(f'{count} {reason}' for reason, count in s['reasons'].items()) or 'none',
            )
            for name, s in summary['sensors'].items()
        ),
    )
    if timing := dict(list(_triples(run.timing).items())[:_MAX_SENSOR_PLOTS]):
        yield _picture(plots.sensor_figure(_triples(run.innovations), timing), 'Sensor health')


def _calibration(run: Run, summary: Mapping[str, Any]) -> Iterable[str]:
    series = _triples(run.calibration)
    learned = {name: rows for name, rows in series.items() if rows[:, 2].min() < 0.9 * rows[0, 2]}
    yield _heading('Calibration', 'Values against time in seconds, within two sigma.')
    yield _table(
        ('', 'Value', 'Sigma', 'Learned on this drive'),
        (
            (
                name,
                entry['value'],
                float(f'{entry["sigma"]:.2g}'),
                'yes' if name in learned else 'no',
            )
            for name, entry in summary['calibration'].items()
        ),
    )
    if 'wheel_radius' in learned:  # The two scales would only repeat the lengths' curves.
        learned.pop('wheel_scale', None)
    if 'wheel_separation' in learned:
        learned.pop('track_scale', None)
    if shown := dict(list(learned.items())[:_MAX_CALIBRATION_PLOTS]):
        yield _picture(plots.calibration_figure(shown), 'The calibration as it settles')
