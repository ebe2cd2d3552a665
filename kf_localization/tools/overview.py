"""The demo's picture: a track beside its errors."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kf_localization.filters import uncertainty_ellipse
from kf_localization.filters.core import Array
from kf_localization.offline.report import BLUE, GREY, ORANGE, RED
from kf_localization.offline.scoring.track import Errors, Track
from kf_localization.site.landmark_map import Landmark

_MAX_POINTS = 4000
_ELLIPSES = 20


class Scene(NamedTuple):
    """What a track plot shows."""

    estimate: Track
    reckoned: Track | None
    truth: Track
    fixes: Array | None = None
    """Columns x, y, and 1 if rejected."""
    landmarks: Mapping[int, Landmark] = MappingProxyType({})


def _thin(rows: Array) -> Array:
    return rows[:: len(rows) // _MAX_POINTS + 1]


def _style(axes: Any, title: str, x_label: str = '') -> None:
    axes.set_title(title, fontsize=10, loc='left', y=1.0)
    axes.set_xlabel(x_label, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.locator_params(axis='x', nbins=6)
    axes.grid(alpha=0.25)


def _add_ellipse(axes: Any, row: Sequence[float], colour: str) -> None:
    x, y, xx, xy, yy = row
    limit = np.sqrt(xx * yy)
    xy = float(np.clip(xy, -limit, limit))
    major, minor, angle = uncertainty_ellipse([[xx, xy], [xy, yy]])
    patch = Ellipse(
        (x, y), 2 * major, 2 * minor, angle=np.degrees(angle), color=colour, alpha=0.15
    )
    axes.add_artist(patch)


def _draw_scene(axes: Any, scene: Scene) -> None:
    lines = (
        (scene.reckoned, 'dead reckoning', {'color': GREY, 'ls': '--', 'lw': 1}),
        (scene.truth, 'truth', {'color': 'black', 'lw': 1.8}),
        (scene.estimate, 'estimate, 95 % ellipses', {'color': BLUE, 'lw': 1.2}),
    )
    for track, label, style in lines:
        if track:
            axes.plot(*_thin(track.rows)[:, :2].T, label=label, **style)
    rows = scene.estimate.rows
    for row in rows[np.linspace(0, len(rows) - 1, _ELLIPSES + 1).astype(int)[1:]]:
        _add_ellipse(axes, row[[0, 1, 3, 4, 6]].tolist(), BLUE)
    axes.plot(*rows[0, :2], 'o', color=BLUE, mfc='white', label='start')
    # Outliers and a large survey are drawn, but the tracks alone set the view.
    extra = {'scalex': False, 'scaley': False, 'ls': '', 'zorder': 1.5}
    if 0 < len(scene.landmarks) <= 300:
        axes.update_datalim([each[:2] for each in scene.landmarks.values()])
        for each in scene.landmarks.values():
            if each.var_x:
                _add_ellipse(axes, each, ORANGE)
    view = axes.dataLim.frozen()
    if scene.landmarks:
        points = _thin(np.array(list(scene.landmarks.values())))
        axes.plot(*points[:, :2].T, marker='^', color=ORANGE, label='landmarks', **extra)
    if scene.fixes is not None:
        for flag, label, marker, colour in ((0, 'fixes', '.', ORANGE), (1, 'rejected', 'x', RED)):
            if len(points := _thin(scene.fixes[scene.fixes[:, 2] == flag])):
                axes.plot(
                    *points[:, :2].T, marker=marker, ms=3, color=colour, label=label, **extra
                )
    axes.dataLim.set(view.padded(0.05 * max(view.width, view.height, 1.0)))
    axes.set_aspect('equal', adjustable='datalim')
    axes.legend(fontsize=8, loc='upper center', ncol=4, framealpha=0.85)
    axes.margins(0.05, 0.15)
    axes.set_ylabel('y, m', fontsize=9)
    _style(axes, '', 'x, m')


def _draw_errors(panels: Sequence[Any], errors: Errors) -> None:
    sigmas = np.sqrt(errors.covariance.diagonal(axis1=1, axis2=2))
    for index, (axes, name) in enumerate(zip(panels, ('x, m', 'y, m', 'yaw, deg'), strict=True)):
        scale = 180 / np.pi if index == 2 else 1.0
        rows = np.column_stack((errors.times, errors.error[:, index], 3 * sigmas[:, index]))
        time, error, bound = (_thin(rows) * (1, scale, scale)).T
        axes.fill_between(time, -bound, bound, color=BLUE, alpha=0.15, lw=0)
        axes.plot(time, error, color=BLUE, lw=0.8)
        reach = 1.3 * max(np.percentile(bound, 97), np.percentile(np.abs(error), 99.5), 1e-6)
        axes.set_ylim(-reach, reach)
        _style(axes, f'Error in {name}, and 3 sigma', 'time, s' if index == 2 else '')


def save_overview(scene: Scene, errors: Errors, path: Path) -> None:
    """Save the track beside its errors."""
    figure = Figure(figsize=(12, 5.5))
    cells = figure.add_gridspec(3, 2, width_ratios=(1.3, 1))
    figure.subplots_adjust(0.06, 0.09, 0.99, 0.95, 0.13, 0.5)
    _draw_scene(figure.add_subplot(cells[:, 0]), scene)
    _draw_errors([figure.add_subplot(cells[row, 1]) for row in range(3)], errors)
    figure.savefig(path, format='png', dpi=100)
