"""The view from above."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.thinning import evenly
from kf_localization.offline.report import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from kf_localization.offline.report.canvas import Key, Panel, add_hover, script, source, styled
from kf_localization.offline.report.events import Warned
from kf_localization.offline.scoring.track import Track, ellipses, placed_like
from kf_localization.site.landmark_map import Landmark

_MOST_POINTS = 5000
"""Each track is thinned to about so many points, which keeps the page small."""
_MOST_LANDMARKS = 3000
"""Of a larger map, only so many landmarks nearest to the track are drawn."""
_MOST_IDS = 300
"""So many landmarks get a label. A larger survey does not set the view either."""
_MOST_MARKS = 400
"""The marks on the track that all warnings share."""
_ELLIPSES = 16
"""The ellipses along the track: enough to show how they change, without hiding it."""


def track_panel(
    run: Run, truth: Track, smoothed: Track | None, warnings: Sequence[Warned]
) -> Panel:
    """Draw the run from when the pose was first known."""
    first = run.located_row or 0
    plot = styled(
        name='map',
        sizing_mode='stretch_both',
        match_aspect=True,
        x_axis_label='x, m',
        y_axis_label='y, m',
    )
    plot.tools[0].match_aspect, plot.toolbar.active_scroll.zoom_on_axis = True, False
    times, rows = np.array(run.times)[first:], run.filtered.rows[first:]
    kept = evenly(times, _MOST_POINTS)
    times, rows = times[kept], rows[kept]
    others = [('truth', truth, BLACK), ('smoothed', smoothed, GREEN)]
    if run.pipeline.settings.has_map_frame:
        reckoned = placed_like(run.local, run.filtered, run.filtered.stamps[first])
        others.insert(0, ('dead reckoning', reckoned, GREY))
    keys = [Key('estimate, with 95 % ellipses', BLUE, layer='estimate'), *_fixes(plot, run)]
    for label, track, colour in others:
        if track:
            x, y = track.rows[evenly(track.times(0), _MOST_POINTS), :2].T
            dash = 'dashed' if colour == GREY else 'solid'
            plot.line(source=source(x=x, y=y), color=colour, line_dash=dash, name=label)
            keys.append(Key(label, colour, layer=label))
    _estimate(plot, times, rows)
    snapshot, survey = run.pipeline.snapshot, run.pipeline.knowledge.landmarks
    if snapshot and (landmarks := survey.everything(snapshot.belief)):
        _landmarks(plot, landmarks, rows)
        keys.append(Key('landmarks', PURPLE, '\N{BLACK UP-POINTING TRIANGLE}', 'landmarks'))
    for sensor in run.pipeline.sensors.values():
        if beacons := sensor.beacons():
            _landmarks(plot, beacons, rows)
            keys.append(Key('beacons', PURPLE, '\N{BLACK UP-POINTING TRIANGLE}', 'landmarks'))
    if _warnings(plot, warnings, times, rows):
        keys.append(Key('warnings', RED, '\N{BLACK CIRCLE}', 'warnings'))
    # Outliers, drift and a large survey are drawn, but do not set the view.
    framing = ['estimate', 'truth'] + ['landmarks'] * (len(survey.surveyed) <= _MOST_IDS)
    plot.x_range.renderers = plot.y_range.renderers = [
        each
        for each in plot.renderers
        if each.name in framing and 'width' not in each.data_source.data
    ]
    for event in ('mousemove', 'tap'):
        plot.js_on_event(event, script('moveNear(cb_obj.x, cb_obj.y)'))
    return Panel('Track', plot, keys, 'Good: a smooth blue line along the way that was driven.')


def _estimate(plot: Any, times: Array, rows: Array) -> None:
    major, minor, angle = ellipses(rows).T
    columns = {'x': rows[:, 0], 'y': rows[:, 1], 'yaw': rows[:, 2], 'angle': angle}
    columns.update(width=2 * major, height=2 * minor)
    plot.line(source=source('shown', x=[], y=[]), color=BLUE, line_width=7, alpha=0.25)
    some = np.linspace(0, len(times) - 1, _ELLIPSES + 1).astype(int)[1:]
    spread = source(**{name: values[some] for name, values in columns.items()})
    plot.ellipse(
        source=spread,
        angle='angle',
        fill_color=None,
        line_color=BLUE,
        line_alpha=0.35,
        name='estimate',
    )
    track = source(
        'track',
        t=times,
        x=columns['x'],
        y=columns['y'],
        yaw=columns['yaw'],
        major=major,
        minor=minor,
        angle=angle,
    )
    plot.line(source=track, color=BLUE, line_width=1.6, name='estimate')
    plot.scatter(
        source=source(x=rows[:1, 0], y=rows[:1, 1]), size=9, fill_color='white', line_color=BLUE
    )
    robot = source('robot', **{name: values[:1] for name, values in columns.items()})
    plot.ellipse(source=robot, angle='angle', fill_color=BLUE, fill_alpha=0.15, line_color=BLACK)
    plot.scatter(source=robot, marker='circle', size=9, color=BLACK)
    plot.ray(
        source=robot, angle='yaw', length=20, length_units='screen', color=BLACK, line_width=2
    )


def _fixes(plot: Any, run: Run) -> Iterator[Key]:
    fixes = run.details.fixes if run.details else {}
    styles = (False, 'fixes', ORANGE, 'circle', 3), (True, 'rejected fixes', RED, 'x', 7)
    for is_rejected, label, colour, marker, size in styles:
        chosen = {name: each.rows for (name, flag), each in fixes.items() if flag == is_rejected}
        for name, rows in chosen.items():
            t, x, y = rows[evenly(rows[:, 0], _MOST_POINTS // len(chosen))].T
            data = source(t=t, x=x, y=y)
            dots = plot.scatter(
                source=data, marker=marker, size=size, color=colour, alpha=0.7, name=label
            )
            if is_rejected:
                add_hover(plot, [dots], {f'{name}, rejected': 'at @t{0.0} s'})
        if chosen:
            yield Key(
                label, colour, '\N{MULTIPLICATION X}' if is_rejected else '\N{BULLET}', label
            )


def _landmarks(plot: Any, landmarks: Mapping[int, Landmark], rows: Array) -> None:
    ids, places = list(landmarks), np.array(list(landmarks.values()))
    along = rows[:: len(rows) // 100 + 1, :2]
    distances = np.min([np.hypot(*(places[:, :2] - point).T) for point in along], axis=0)
    nearest = np.argsort(distances)[:_MOST_LANDMARKS]
    x, y, xx, _, yy = places[nearest].T
    names = [str(ids[index]) for index in nearest]
    data = source(x=x, y=y, id=names, sigma=np.sqrt((xx + yy) / 2))
    dots = plot.scatter(source=data, marker='triangle', size=9, color=PURPLE, name='landmarks')
    add_hover(
        plot,
        [dots],
        {'landmark': '@id', 'at': '@x{0.00} m, @y{0.00} m', 'sigma': '@sigma{0.000} m'},
    )
    labels = source(x=x[:_MOST_IDS], y=y[:_MOST_IDS], text=names[:_MOST_IDS])
    plot.text(
        source=labels,
        x_offset=5,
        y_offset=-2,
        text_font_size='10px',
        color=PURPLE,
        name='landmarks',
    )


def _warnings(plot: Any, warnings: Sequence[Warned], times: Array, rows: Array) -> bool:
    """Mark the places at which each warning was raised; tell whether there are any."""
    each_gets = _MOST_MARKS // max(len(warnings), 1)
    marks = [(each, span[0]) for each in warnings for span in each.spans[:each_gets]]
    if not marks:
        return False
    t = np.array([time for _, time in marks])
    x, y = (np.interp(t, times, column) for column in rows[:, :2].T)
    numbers, texts = [str(each.number) for each, _ in marks], [each.brief for each, _ in marks]
    data = source(t=t, x=x, y=y, text=numbers, brief=texts)
    dots = plot.scatter(source=data, size=17, color=RED, line_color='white', name='warnings')
    plot.text(source=data, anchor='center', color='white', text_font_size='10px', name='warnings')
    add_hover(plot, [dots], {'warning': '@brief', 'raised at': '@t{0.0} s'})
    return True
