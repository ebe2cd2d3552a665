"""The page's pieces of HTML. Every text goes through `text`."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import Any

from kf_localization.offline.replay.summary import when
from kf_localization.offline.report.canvas import Key, Panel
from kf_localization.offline.report.events import Warned

_LONGEST_TEXT = 1000
"""A text is cut after so many characters, since a bag's names may have any length."""
_MOST_TIMES = 8
"""A warning gets buttons for so many of its times, and the rest are counted."""


def text(value: Any) -> str:
    """Return a value as text, whatever it holds."""
    plain = '-' if value is None else f'{value:.4g}' if isinstance(value, float) else str(value)
    return html.escape(plain[:_LONGEST_TEXT] + '...' * (len(plain) > _LONGEST_TEXT))


def heading(title: str, note: str) -> str:
    """Return a section's beginning."""
    return f'<h2 id="{_anchor(title)}">{text(title)}</h2><p class="note">{text(note)}</p>'


def _anchor(title: str) -> str:
    return re.sub(r'\W+', '-', title.lower()).strip('-')


def contents(page: str) -> str:
    """Return links to a page's sections."""
    found = re.findall(r'<h2 id="([\w-]+)">([^<]*)</h2>', page)
    links = ''.join(f'<a href="#{anchor}">{title}</a>' for anchor, title in found)
    return f'<nav aria-label="Contents">{links}</nav>'


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table, whose rows become cards on a narrow screen."""
    lines = [''.join(f'<th>{text(each)}</th>' for each in head)]
    for row in rows:
        cells = zip(head, row, strict=True)
        lines.append(''.join(f'<td data-head="{text(h)}">{text(v)}</td>' for h, v in cells))
    return f'<table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table>'


def warning_list(warnings: Sequence[Warned]) -> str:
    """Return the warnings, each with buttons that go to its times."""
    items = []
    for each in warnings:
        buttons = ''.join(
            f' <button data-start="{start}" data-end="{end}">{when(start, end)}</button>'
            for start, end in each.spans[:_MOST_TIMES]
        )
        more = f' and {len(each.spans) - _MOST_TIMES} more' * (len(each.spans) > _MOST_TIMES)
        items.append(f'<li>{text(each.text)}{buttons}{more}</li>')
    return f'<ol class="warnings">{"".join(items)}</ol>' if items else ''


def framed(panel: Panel, plot: str) -> str:
    """Return a panel, given the element that its plot is drawn into."""
    keys = ' '.join(map(_key, panel.keys))
    good = f'<p class="note">{text(panel.good)}</p>' * bool(panel.good)
    caption = f'<figcaption><h3>{text(panel.title)}</h3> {keys}{good}</figcaption>'
    return f'<figure>{caption}{plot}</figure>'


def _key(key: Key) -> str:
    switch = f'<input type="checkbox" checked data-layer="{text(key.layer)}">' * bool(key.layer)
    sign = f'<span style="color: {key.colour}">{key.sign}</span>'
    return f'<label>{switch}{sign} {text(key.label)}</label>'
