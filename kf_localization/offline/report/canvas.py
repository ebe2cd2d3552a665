"""What all of the report's plots share: one time axis, one cursor, and one style."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh import models
from bokeh.plotting import figure

from kf_localization.filters.core import Array
from kf_localization.offline.replay.thinning import evenly
from kf_localization.offline.report import BLACK, BLUE, RED

_MOST_POINTS = 2000
"""A curve is thinned to about so many points, which is one for each pixel of a wide screen."""


class Key(NamedTuple):
    """A legend's entry. The legends are HTML, which wraps on a narrow screen."""

    label: str
    colour: str
    sign: str = '\N{BOX DRAWINGS HEAVY HORIZONTAL}'
    layer: str = ''
    """The name of the renderers that it switches on and off."""


class Panel(NamedTuple):
    """A plot, and the text around it."""

    title: str
    plot: Any
    keys: Sequence[Key] = ()
    good: str = ''
    """What it looks like when all is well."""


class Curve(NamedTuple):
    """Values against time."""

    label: str
    times: Array
    values: Array
    colour: str = BLUE


def source(name: str | None = None, **columns: Any) -> Any:
    """Return a data source. Single precision halves its size, but is too coarse for places."""
    for key, values in columns.items():
        if isinstance(values, np.ndarray):
            columns[key] = np.ascontiguousarray(values, float if key in ('x', 'y') else np.float32)
    return models.ColumnDataSource(columns, name=name)


def script(call: str) -> Any:
    """Return a callback into report.js."""
    return models.CustomJS(code=f'kfloc.{call}')


def styled(**options: Any) -> Any:
    """Return an empty plot. Only the wheel with Ctrl zooms, so that the page still scrolls."""
    plot: Any = figure(tools='', toolbar_location='right', min_border_left=52, **options)
    wheel = models.WheelZoomTool(modifiers={'ctrl': True}, visible=False)
    plot.add_tools(models.BoxZoomTool(), models.PanTool(), wheel, models.ResetTool())
    plot.toolbar.update(logo=None, active_drag=plot.tools[0], active_scroll=wheel)
    for axis in plot.axis:
        axis.update(axis_line_color='#999', minor_tick_line_color=None, major_tick_in=0)
        axis.axis_label_text_font_style = 'normal'
    plot.grid.grid_line_color = '#ececec'
    return plot


def add_hover(plot: Any, renderers: Sequence[Any], rows: Mapping[str, str], **more: Any) -> None:
    """Show values beside the pointer. Bokeh escapes what it takes from the data."""
    tips = list(rows.items())
    plot.add_tools(models.HoverTool(renderers=[*renderers], tooltips=tips, visible=False, **more))


def _log_ticks(values: Array, least: float) -> list[float]:
    """Return a few round values within the curves' span, which may hold no power of ten."""
    low, high = max(float(values.min()), least), max(float(values.max()), least)
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 4, 5, 6, 7, 8)):
        ticks = [float(f'{t:.2g}') for t in np.outer(powers, steps).ravel() if low <= t <= high]
        if len(ticks) >= 3:
            return ticks
    return sorted({float(f'{each:.3g}') for each in (low, high)})


class Canvas:
    """Makes plots against time, which zoom together. `warned` is marked in each."""

    def __init__(self, duration: float, warned: Sequence[float]) -> None:
        self.range = models.Range1d(0, max(duration, 1.0), bounds='auto', name='time')
        self.range.js_on_change('start', script('showRange()'))
        self.range.js_on_change('end', script('showRange()'))
        self._cursor = models.Span(location=0, dimension='height', line_color=BLACK, name='cursor')
        self._follow, self._warned = script('moveTo(cb_obj.x)'), source(t=np.array(warned))

    def plot(self, height: int, **options: Any) -> Any:
        """Return an empty one."""
        plot = styled(height=height, sizing_mode='stretch_width', x_range=self.range, **options)
        for tool in plot.tools[:3]:  # A box that missed the curve would leave the plot empty.
            tool.dimensions = 'width'
        plot.xaxis.formatter = models.PrintfTickFormatter(format='%g s')
        plot.xaxis[0].ticker.desired_num_ticks, plot.yaxis[0].ticker.desired_num_ticks = 5, 4
        plot.yaxis.formatter = models.PrintfTickFormatter(format='%.4g')
        plot.vspan(x='t', source=self._warned, line_color=RED, line_dash='dotted', line_alpha=0.6)
        plot.add_layout(self._cursor)
        for event in ('mousemove', 'tap'):
            plot.js_on_event(event, self._follow)
        return plot

    def lines(self, title: str, curves: Sequence[Curve], least: float = 0.0) -> Panel:
        """Draw curves; with a `least` value, on a logarithmic axis and keeping their peaks."""
        plot = self.plot(170, y_axis_type='log' if least else 'linear')
        if least:
            plot.yaxis.ticker = _log_ticks(np.concatenate([each.values for each in curves]), least)
        for _, times, values, colour in reversed(curves):
            kept = evenly(times, _MOST_POINTS, values if least else None)
            data = source(t=times[kept], v=np.maximum(values[kept], least or -np.inf))
            line = plot.line('t', 'v', source=data, color=colour, line_width=1.3)
        # The first curve lies on top, and its one tooltip has the values of all.
        rows = {'time': '@t{0.0} s'}
        for index, (label, times, values, _) in enumerate(curves):
            there = np.interp(data.data['t'], times, values, np.nan, np.nan)
            data.data[f'v{index}'], rows[label] = there.astype(np.float32), f'@v{index}{{0.[000]}}'
        add_hover(plot, [line], rows, mode='vline')
        return Panel(title, plot, [Key(each.label, each.colour) for each in curves])

    def band(
        self, title: str, curve: Curve, middle: Array, reach: Array, truth: Curve | None = None
    ) -> Panel:
        """Draw a curve, and a band about `middle`. An unsure start does not set the view."""
        kept = evenly(curve.times, _MOST_POINTS)
        values, middle, reach = curve.values[kept], middle[kept], reach[kept]
        sure = np.logical_or.accumulate(reach <= 3 * np.median(reach))
        margin = 1.1 * float(np.percentile(reach[sure], 95)) + 1e-6
        shown = np.concatenate((values[sure], middle[sure] - margin, middle[sure] + margin))
        low, high = float(shown.min()), float(shown.max())
        plot = self.plot(150, y_range=(low - (high - low) / 20, high + (high - low) / 20))
        data = source(t=curve.times[kept], v=values, low=middle - reach, high=middle + reach)
        plot.varea('t', 'low', 'high', source=data, color=BLUE, alpha=0.15)
        if truth:
            kept = evenly(truth.times, _MOST_POINTS)
            plot.line(
                't', 'v', source=source(t=truth.times[kept], v=truth.values[kept]), color=BLACK
            )
        line = plot.line('t', 'v', source=data, color=curve.colour, line_width=1.3)
        rows = {curve.label: '@v{%.4g} at @t{0.0} s', '95 % band': '@low{%.4g} to @high{%.4g}'}
        formats = dict.fromkeys(('@v', '@low', '@high'), 'printf')
        add_hover(plot, [line], rows, formatters=formats, mode='vline')
        keys = [Key(curve.label, curve.colour), Key(truth.label, BLACK)] if truth else []
        return Panel(title, plot, keys)
