"""Puts the report together. It loads nothing: Bokeh's script and ours are inside it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.embed import components
from bokeh.resources import Resources

from kf_localization.offline.replay.details import Details
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.summary import heading_is_lost, is_too_seldom_inside
from kf_localization.offline.report import panels
from kf_localization.offline.report.canvas import Canvas, Panel
from kf_localization.offline.report.events import Warned, events_panel
from kf_localization.offline.report.markup import (
    contents,
    framed,
    heading,
    table,
    text,
    warning_list,
)
from kf_localization.offline.report.quantities import meaning_of, unit_of
from kf_localization.offline.report.track import track_panel
from kf_localization.offline.scoring.track import Errors, Track, ellipses
from kf_localization.offline.scoring.truth import Truth
from kf_localization.parameters.declaration import Slot

_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; \
style-src 'unsafe-inline'; script-src 'unsafe-inline' 'unsafe-eval'">"""
_CONTROLS = """<div id="controls"><input id="slider" type="range" step="any" aria-label="Time">
<button id="zoom-in" aria-label="Zoom in on the cursor">+</button>
<button id="zoom-out" aria-label="Zoom out">&minus;</button><button id="whole">Whole run</button>
<output id="readout"></output></div>"""
_HOW = (
    'Point at or tap a plot or the track to move the cursor in all of them. To zoom, use + and -,'
    ' drag with a mouse, or scroll with Ctrl. Times count from the first estimate. Dotted red'
    ' lines mark warnings.'
)
_CONTENTS = '<nav></nav>'
Part = str | Panel


def render_report(
    run: Run, summary: Mapping[str, Any], smoothed: Track | None, truth: Truth
) -> str:
    """Return the page."""
    title = text(f'Localization report: {summary["bag"].rstrip("/").rpartition("/")[2]}')
    timed = zip(summary['warnings'], summary['warning_times'], strict=True)
    warnings = [Warned(number, *each) for number, each in enumerate(timed, 1)]
    errors = summary['errors']
    fine = run.located_row is not None and not heading_is_lost(run)
    fine = fine and not is_too_seldom_inside(errors)
    style = 'verdict' if fine and not warnings else 'verdict warn'
    parts: list[Part] = [
        f'{_HEAD}<title>{title}</title><style>{_own("report.css")}</style><h1>{title}</h1>',
        f'<p class="{style}">{text(summary["verdict"])}</p>{warning_list(warnings)}',
        *(
            f'<p class="note">{text(f"Not used: {topic}, which could be a {kind} sensor.")}</p>'
            for topic, kind in list(summary['unused_sensors'].items())[:20]
        ),
    ]
    if run.details is None or len(run.filtered) < 2:
        return _assembled([*parts, heading('Sensors', 'What was received.'), _inputs(summary)])
    canvas = Canvas(run.times[-1], [span[0] for each in warnings[:10] for span in each.spans[:3]])
    frame = f"The track is in the frame '{summary['frame']}'. {_HOW}"
    parts += [
        _CONTENTS,
        f'<p class="note">{text(frame)}</p>',
        _CONTROLS,
        '<main><section id="map">',
    ]
    parts += [track_panel(run, truth.track, smoothed, warnings), '</section><section>']
    scored = truth.errors(run)
    parts += [heading('Is my localization good?', _answer(run, summary))]
    parts += panels.uncertainty(canvas, run, scored)
    parts += filter(None, [events_panel(canvas, warnings, run.details.distrusts)])
    parts += [panels.velocity(canvas, run.details)]
    parts += _errors(canvas, run, summary, scored, truth.note)
    parts += _heights(canvas, run, summary)
    note = (
        "A measurement's surprise, or NIS, is its squared miss over the one that the filter"
        ' expected. It averages 1 for pure noise, and less for errors that change slowly. Slips'
        ' are counted in steps of the filter, and landmarks in sightings.'
    )
    note = note if run.details.innovations else 'Nothing was measured against the wheels.'
    parts += [heading('Sensors', note), _inputs(summary), *panels.sensors(canvas, run.details)]
    parts += _calibration(canvas, run.details, summary)
    return _assembled([*parts, *_parameters(run), '</section></main>'])


def _answer(run: Run, summary: Mapping[str, Any]) -> str:
    if run.located_row is None:
        return 'No: the robot was never located.'
    claimed = ellipses(run.filtered.rows[run.located_row :])[:, 0]
    size = f'It knew the position to within {np.median(claimed):,.2f} m for half of the time'
    size = f'{size}, and to within {np.percentile(claimed, 99):,.2f} m nearly always.'
    if heading_is_lost(run):
        return f'No: by the end the heading is lost. {size}'
    if is_too_seldom_inside(summary['errors']):
        return f'No: the truth is too often outside what the filter claims. {size}'
    if summary['warnings']:
        return f'Read the warnings above first. {size}'
    checked = (
        'The truth bears that out.' if summary['errors'] else 'There is no truth to check by.'
    )
    return f'Yes, if this is close enough for your task. {size} {checked}'


def _parameters(run: Run) -> Iterator[str]:
    def rows(slots: Iterable[tuple[str, Slot]]) -> str:
        shown = ((name, _as_written(slot.value)) for name, slot in slots)
        return table(('Parameter', 'Value'), shown)

    slots = run.pipeline.settings.slots().items()
    given = {name: slot for name, slot in slots if slot.value != slot.declaration.default}
    yield heading('Parameters', 'Those of this run that differ from their defaults.')
    yield rows(given.items())
    others = rows(each for each in slots if each[0] not in given)
    yield f'<details><summary>All others</summary>{others}</details>'


def _as_written(value: Any) -> str:
    if value in (None, '', ()):
        return 'unset'
    if isinstance(value, tuple):
        return f'[{", ".join(value)}]'
    return str(value).lower() if isinstance(value, bool) else str(value)


def _own(name: str) -> str:
    return files('kf_localization.offline.report').joinpath(name).read_text('utf-8')


def _assembled(parts: Iterable[Part]) -> str:
    parts = list(parts)
    plots = [each.plot for each in parts if isinstance(each, Panel)]
    scripts, places = '', iter([''])
    if plots:
        document = Document()
        with document.models.freeze():  # Or it would walk all plots again for each one.
            for plot in plots:
                document.add_root(plot)
        data, elements = components(plots)
        library = Resources('inline', components=['bokeh'], log_level='warn').render_js()
        scripts, places = f'{library}<script>{_own("report.js")}</script>{data}', iter(elements)
    body = '\n'.join(e if isinstance(e, str) else framed(e, next(places)) for e in parts)
    return f'{body.replace(_CONTENTS, contents(body))}\n{scripts}\n</html>\n'


def _errors(
    canvas: Canvas, run: Run, summary: Mapping[str, Any], errors: Errors | None, note: str
) -> Iterator[Part]:
    if errors is None:
        if summary['truth']['method'] != 'no truth':
            yield heading('Errors', note)
        return
    good = 'Good: each error stays in its band, which the filter claimed for 95 % of the time.'
    yield heading('Errors', f'{note} {good}')
    tracks = ('Filter', summary['errors']), ('Smoother', summary['smoothed_errors'])
    yield table(
        ('', 'RMS, m', 'Worst, m', 'Heading RMS, deg', 'In the 95 % ellipse', 'From, s'),
        (
            (
                name,
                e['rmse'],
                e['max'],
                math.degrees(e['yaw_rmse']),
                f'{100 * e["coverage"]:.0f} %',
                e['scored_from'],
            )
            for name, e in tracks
            if e
        ),
    )
    yield from panels.against_truth(canvas, run, errors)


def _heights(canvas: Canvas, run: Run, summary: Mapping[str, Any]) -> Iterator[Part]:
    if not (plots := list(panels.heights(canvas, run))):
        return
    note = (
        'Good: they follow the ground, and stay near zero on a flat floor. Roll and pitch are'
        ' positive with the left side up and the nose down.'
    )
    if run.pipeline.settings.two_d_mode:
        note += ' They are allowed for, and are published once two_d_mode is false.'
    errors = summary['errors'] or {}
    if 'roll_rmse' in errors:
        roll, pitch = math.degrees(errors['roll_rmse']), math.degrees(errors['pitch_rmse'])
        height = f'{errors["z_rmse"]:.2g} m in z, ' if 'z_rmse' in errors else ''
        note += f' The RMS errors are {height}{roll:.2g} deg in roll and {pitch:.2g} deg in pitch.'
    yield heading('Height and tilt', note)
    yield from plots


def _inputs(summary: Mapping[str, Any]) -> str:
    return table(
        ('Input', 'Topic', 'Messages', 'Rate, Hz', 'Delay, s', 'Used', 'Mean NIS', 'Not used'),
        (
            (
                *(name, s['topic'], s['received'], s['rate']),
                *(
                    s['delay'] and round(s['delay'], 3),
                    s['accepted'],
                    s['mean_nis'] and round(s['mean_nis'], 2),
                ),
                ', '.join(f'{count} {reason}' for reason, count in s['reasons'].items()) or 'none',
            )
            for name, s in summary['sensors'].items()
        ),
    )


def _calibration(canvas: Canvas, details: Details, summary: Mapping[str, Any]) -> Iterator[Part]:
    learned = panels.learned(details)
    note = (
        'What the filter has learned of the robot. Good: each curve settles while its 95 % band'
        ' narrows. One that keeps moving points to a wrong parameter or mounting.'
    )
    yield heading('Calibration', note if learned else 'This drive has taught the filter nothing.')
    yield '<div class="grid">'
    yield from panels.calibration(canvas, learned)
    rows = (
        (
            name,
            e['value'],
            float(f'{e["sigma"]:.2g}') or None,
            unit_of(name),
            'yes' if name in learned else 'no' * bool(e['sigma']),
            meaning_of(name),
        )
        for name, e in summary['calibration'].items()
    )
    head = 'At the end', 'Value', 'Sigma', 'Unit', 'Learned here', 'Meaning'
    yield f'</div>{table(head, rows)}'
