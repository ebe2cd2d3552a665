"""The demo's picture: two filters' tracks side by side, and their errors against time."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kf_localization.filters.core import Array
from kf_localization.offline.report import BLUE, GREY, ORANGE, PURPLE, RED
from kf_localization.offline.scoring.track import Errors, Track, ellipses
from kf_localization.site.landmark_map import Landmark

_ELLIPSES = 14
"""The ellipses along a track: enough to show how they change, without hiding it."""
_MOST_WARNINGS = 5
"""The warnings that fit below the plots."""
_LINE = 150
"""The characters of a warning that fit the picture's width."""


class Contender(NamedTuple):
    """One filter's run."""

    name: str
    track: Track
    errors: Errors


class Scene(NamedTuple):
    """What the filters were up against. Times are seconds since `origin`, a stamp."""

    origin: int
    truth: Track
    fixes: Array
    landmarks: Mapping[int, Landmark]
    mishaps: Sequence[tuple[str, float, float]]
    """Each one's name, start and end."""
    warnings: Mapping[str, float]
    """When each was first given."""


def _draw_track(axes: Any, scene: Scene, contender: Contender, colour: str) -> None:
    rows, errors, truth = contender.track.rows, contender.errors, scene.truth.rows[:, :2]
    if len(scene.fixes):
        axes.plot(*scene.fixes.T, '.', ms=2.5, color=ORANGE, label='fixes')
    if scene.landmarks:
        places = np.array([each[:2] for each in scene.landmarks.values()])
        axes.plot(*places.T, '^', ms=4, color=ORANGE, label='landmarks')
    axes.plot(*truth.T, color='black', lw=1.6, label='truth')
    axes.plot(*rows[:, :2].T, color=colour, lw=1.3, label='estimate, 95 % ellipses')
    shown = rows[np.linspace(0, len(rows) - 1, _ELLIPSES + 1).astype(int)[1:]]
    for row, (major, minor, angle) in zip(shown, ellipses(shown), strict=True):
        ellipse = Ellipse(row[:2], 2 * major, 2 * minor, angle=np.degrees(angle), lw=0.6)
        ellipse.set(facecolor=f'{colour}22', edgecolor=colour)
        axes.add_artist(ellipse)
    margin = 0.2 * np.ptp(truth, axis=0).max() + 0.5
    (left, low), (right, high) = truth.min(axis=0) - margin / 2, truth.max(axis=0) + margin
    axes.set(xlim=(left - margin / 2, right), ylim=(low, high), aspect='equal', xlabel='x, m')
    axes.legend(loc='upper center', ncol=3, fontsize=8, frameon=False)
    verdict = f'{errors.rmse:.2g} m RMS; truth in its ellipse {errors.coverage:.0%} of the time'
    axes.set_title(f'{contender.name}\n{verdict}', color=colour, fontsize=11)


def _draw_errors(axes: Any, scene: Scene, contender: Contender, colour: str, top: float) -> None:
    track, errors = contender.track, contender.errors
    times = track.times(scene.origin)
    claimed = ellipses(track.rows)[:, 0]
    axes.fill_between(times, claimed, color=colour, alpha=0.15, lw=0, label='claimed, 95 %')
    axes.plot(errors.times + times[0], errors.distance, color=colour, lw=1.2, label='true error')
    for name, start, end in (each for each in scene.mishaps if each[1] < times[-1]):
        axes.axvspan(start, end, color=GREY, alpha=0.2, lw=0)
        axes.text((start + end) / 2, 1.02 * top, name, ha='center', fontsize=8)
    axes.set(xlim=(0, times[-1]), ylim=(0, top), xlabel='time, s')
    axes.legend(loc='upper left', fontsize=8, frameon=False)


def _draw_warnings(figure: Figure, axes: Any, warnings: Mapping[str, float]) -> None:
    lines = []
    for number, (text, time) in enumerate(list(warnings.items())[:_MOST_WARNINGS], 1):
        circle = {'boxstyle': 'circle', 'fc': RED, 'lw': 0}
        axes.text(time, 0.85 * axes.get_ylim()[1], number, color='white', size=8, bbox=circle)
        lines.append(
            f'{number}. At {time:.0f} s: {textwrap.shorten(text, _LINE, placeholder=" ...")}'
        )
    text = '\n'.join(lines).replace('$', r'\$') or 'No warnings.'
    figure.text(0.05, 0.105, text, va='top', fontsize=9, color=RED if lines else GREY)


def save_overview(scene: Scene, ours: Contender, theirs: Contender, path: Path) -> None:
    """Save the picture."""
    figure = Figure(figsize=(12, 8.4))
    tracks, errors = figure.subplots(2, 2, sharey='row', gridspec_kw={'height_ratios': (2.3, 1)})
    figure.subplots_adjust(0.05, 0.17, 0.98, 0.93, 0.05, 0.25)
    claimed = np.percentile(ellipses(ours.track.rows)[:, 0], 90)
    top = 1.25 * max(claimed, *(each.errors.distance.max() for each in (ours, theirs)))
    for column, (contender, colour) in enumerate(((ours, BLUE), (theirs, PURPLE))):
        _draw_track(tracks[column], scene, contender, colour)
        _draw_errors(errors[column], scene, contender, colour, top)
    tracks[0].set_ylabel('y, m')
    errors[0].set_ylabel('position error, m')
    _draw_warnings(figure, errors[0], scene.warnings)
    figure.savefig(path, format='png', dpi=100)
