"""The pictures of a run."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kf_localization.filters import uncertainty_ellipse
from kf_localization.filters.core import Array
from kf_localization.offline.heights import Heights
from kf_localization.offline.track import Errors, Track
from kf_localization.site.landmark_map import Landmark

BLUE, GREY, RED, ORANGE, GREEN = '#1f6fd0', '#909090', '#d62728', '#e8890c', '#2a9d55'
_WIDTH, _DPI = 10.0, 100
_MAX_POINTS = 4000
_ELLIPSES = 20
_COLUMNS = 3


class Scene(NamedTuple):
    """What a track plot shows."""

    estimate: Track
    reckoned: Track | None
    truth: Track
    smoothed: Track | None = None
    fixes: Array | None = None
    """Columns x, y, and 1 if rejected."""
    landmarks: Mapping[int, Landmark] = MappingProxyType({})


def png(figure: Figure) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format='png', dpi=_DPI)
    return buffer.getvalue()


def _thin(rows: Array) -> Array:
    return rows[:: len(rows) // _MAX_POINTS + 1]


def _grid(rows: int, columns: int, height: float) -> tuple[Figure, list[Any]]:
    """Lay panels out by fixed margins; an automatic layout would draw everything twice."""
    total = rows * height + 0.3
    figure = Figure(figsize=(_WIDTH, total))
    figure.subplots_adjust(0.08, 0.5 / total, 0.98, 1 - 0.3 / total, 0.3, 0.6 / (height - 0.6))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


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
        (scene.smoothed, 'smoothed', {'color': GREEN, 'lw': 1}),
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


def track_figure(scene: Scene) -> Figure:
    """Draw the tracks from above."""
    figure, (axes,) = _grid(1, 1, 6.5)
    _draw_scene(axes, scene)
    return figure


def error_figure(errors: Errors) -> Figure:
    """Draw the errors inside their bounds."""
    figure, panels = _grid(3, 1, 1.8)
    _draw_errors(panels, errors)
    return figure


def save_overview(scene: Scene, errors: Errors, path: Path) -> None:
    """Save the track beside its errors."""
    figure = Figure(figsize=(12, 5.5))
    cells = figure.add_gridspec(3, 2, width_ratios=(1.3, 1))
    figure.subplots_adjust(0.06, 0.09, 0.99, 0.95, 0.13, 0.5)
    _draw_scene(figure.add_subplot(cells[:, 0]), scene)
    _draw_errors([figure.add_subplot(cells[row, 1]) for row in range(3)], errors)
    path.write_bytes(png(figure))


def sensor_figure(innovations: Mapping[str, Array], timing: Mapping[str, Array]) -> Figure:
    """Draw a row for each input: its NIS and rejections, then its delay and gaps."""
    figure, panels = _grid(len(timing), 2, 2.0)
    for (name, rows), left, right in zip(timing.items(), panels[::2], panels[1::2], strict=True):
        right.plot(rows[:, 0], rows[:, 2], color=ORANGE, lw=1, label='gap')
        right.plot(rows[:, 0], rows[:, 1], color=BLUE, lw=1, label='delay')
        right.update_datalim([(0, 0), (0, 1.4 * rows[:, 1:].max())])
        right.legend(fontsize=8, loc='upper right', ncol=2)
        _style(right, f'{name}: gaps and delay, s', 'time, s' if right is panels[-1] else '')
        if name not in innovations:
            left.set_axis_off()
            left.text(0.5, 0.5, f'{name} has no innovations', ha='center', color=GREY)
            continue
        for flag, colour, size in ((0, BLUE, 1.5), (1, RED, 4)):
            time, nis, _ = _thin(innovations[name][innovations[name][:, 2] == flag]).T
            left.plot(time, np.log10(np.clip(nis, 1e-3, 1e3)), '.', ms=size, color=colour)
        left.axhline(0, color='black', lw=0.6)
        left.set_yticks([-2, 0, 2], ['0.01', '1', '100'])
        _style(left, f'{name}: NIS; rejected in red', 'time, s' if left is panels[-2] else '')
    return figure


def height_figure(estimate: Heights, truth: Heights) -> Figure:
    """Draw z, roll and pitch within two sigma, and the truth unless that is flat."""
    figure, panels = _grid(3, 1, 1.8)
    rows, origin = estimate.rows, estimate.stamps[0]
    has_truth = len(truth) and truth.rows[:, :3].std(axis=0).any()
    for index, (axes, name) in enumerate(
        zip(panels, ('z, m', 'Roll, deg', 'Pitch, deg'), strict=True)
    ):
        scale = 180 / np.pi if index else 1.0
        columns = estimate.times(origin), rows[:, index], 2 * np.sqrt(rows[:, index + 3])
        time, value, bound = (_thin(np.column_stack(columns)) * (1, scale, scale)).T
        axes.fill_between(time, value - bound, value + bound, color=BLUE, alpha=0.15, lw=0)
        if has_truth:
            true = _thin(np.column_stack((truth.times(origin), scale * truth.rows[:, index])))
            axes.plot(*true.T, color='black', lw=1.2, label='truth')
        axes.plot(time, value, color=BLUE, lw=0.8, label='estimate, 2 sigma')
        # A height that is not known yet would otherwise set the view.
        known = value[bound <= 3 * np.median(bound)]
        margin = 1.5 * np.median(bound) + 0.1 * np.ptp(known) + 1e-3
        axes.set_ylim(known.min() - margin, known.max() + margin)
        _style(axes, name, 'time, s' if index == 2 else '')
    panels[0].legend(fontsize=8, loc='upper right', ncol=2)
    return figure


def calibration_figure(series: Mapping[str, Array]) -> Figure:
    """Draw each value as it settles, within two sigma."""
    figure, panels = _grid(-(-len(series) // _COLUMNS), _COLUMNS, 2.0)
    for axes, (name, rows) in zip(panels, series.items(), strict=False):
        time, value, sigma = rows.T
        axes.fill_between(time, value - 2 * sigma, value + 2 * sigma, color=BLUE, alpha=0.15, lw=0)
        axes.plot(time, value, color=BLUE, lw=1)
        reach = max(3 * np.median(sigma), 1.2 * np.percentile(np.abs(value - value[-1]), 95))
        axes.set_ylim(value[-1] - reach, value[-1] + reach)
        axes.locator_params(axis='y', nbins=4)
        _style(axes, name)
    for axes in panels[len(series) :]:
        axes.remove()
    return figure
