"""The warnings, and the times in which a part was distrusted, on one timeline."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh import models

from kf_localization.offline.replay.details import Distrust
from kf_localization.offline.replay.thinning import Spans
from kf_localization.offline.report import GREY, PURPLE, RED
from kf_localization.offline.report.canvas import Canvas, Key, Panel, add_hover, source

_MOST_LANES = 30
"""The lanes that are drawn, so that the panel fits about one screen."""
_LANE_HEIGHT = 34
"""The room for a lane's label and its bar, pixels."""
_BLOCK = '\N{BLACK SQUARE}'


class Warned(NamedTuple):
    """A warning, and when it stood."""

    number: int
    text: str
    spans: Sequence[Sequence[float]]

    @property
    def brief(self) -> str:
        """The beginning of the warning's text."""
        return textwrap.shorten(self.text[:200], 70, placeholder='...')


def events_panel(
    canvas: Canvas, warnings: Sequence[Warned], distrusts: Mapping[Distrust, Spans]
) -> Panel | None:
    """Draw a lane for each warning and each part, if there is any."""
    lanes: dict[str, list[tuple[str, str, Sequence[Sequence[float]]]]] = {}
    for each in [each for each in warnings if each.spans][: _MOST_LANES // 2]:
        lanes[f'Warning {each.number}'] = [(each.brief, RED, each.spans)]
    for (part, meaning, is_refused), spans in sorted(distrusts.items()):
        how, colour = ('not used', PURPLE) if is_refused else ('trusted less', GREY)
        lanes.setdefault(part, []).append((f'{part}, {how}: {meaning}', colour, spans.rows))
    if not (lanes := dict(list(lanes.items())[:_MOST_LANES])):
        return None
    plot = canvas.plot(max(_LANE_HEIGHT * len(lanes) + 36, 130), y_range=(len(lanes), 0))
    plot.yaxis.visible = plot.ygrid.visible = False
    bars = []
    for lane, (name, kinds) in enumerate(lanes.items()):
        place: dict[str, Any] = {'x': 4, 'x_units': 'screen', 'y': lane + 0.42}
        plot.add_layout(models.Label(text=name, text_font_size='11px', **place))
        bars += [
            (lane + 0.7, *span, text, colour) for text, colour, at in kinds[:6] for span in at
        ]
    y, start, end, texts, colours = zip(*bars, strict=True)
    data = source(
        y=np.array(y), start=np.array(start), end=np.array(end), text=[*texts], colour=[*colours]
    )
    drawn = plot.segment('start', 'y', 'end', 'y', source=data, line_width=12, color='colour')
    # A tick keeps a bar of no length in sight.
    ticks = plot.scatter(
        'start',
        'y',
        source=data,
        marker='dash',
        angle=np.pi / 2,
        size=12,
        line_width=2,
        color='colour',
    )
    add_hover(plot, [drawn, ticks], {'what': '@text', 'when': '@start{0.0} to @end{0.0} s'})
    keys = (
        Key('warning', RED, _BLOCK),
        Key('trusted less', GREY, _BLOCK),
        Key('not used', PURPLE, _BLOCK),
    )
    good = (
        'Short marks are normal: the filter gave a part less weight, or left out a stray message,'
        ' and needed nothing from you. Only red marks are warnings.'
    )
    title = 'What the filter set aside' + ', and the warnings' * (RED in colours)
    return Panel(title, plot, [key for key in keys if key.colour in colours], good)
