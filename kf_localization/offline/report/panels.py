"""The plots against time. None is made where there is nothing to show."""

from collections.abc import Iterator, Mapping
from itertools import cycle

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.offline.replay.details import Details
from kf_localization.offline.replay.run import Run
from kf_localization.offline.report import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, TEAL
from kf_localization.offline.report.canvas import Canvas, Curve, Key, Panel, add_hover, source
from kf_localization.offline.report.quantities import with_unit
from kf_localization.offline.scoring.track import SIGMAS_95, Errors, ellipses

_MOST_SENSORS = 10
"""The sensors that are plotted, which keeps the page under 5 MB. The tables list all."""
_MOST_QUANTITIES = 24
"""The learned quantities that are plotted, for the same reason."""
_COLOURS = BLUE, ORANGE, GREEN, PURPLE, TEAL, RED, GREY, BLACK


def _on_the_axis(run: Run, seconds: Array) -> Array:
    """Convert seconds since the first stamp, which leap where a clock was set."""
    return np.interp(seconds, run.filtered.times(run.filtered.stamps[0]), run.times)


def uncertainty(canvas: Canvas, run: Run, errors: Errors | None) -> Iterator[Panel]:
    """Yield how sure the filter was."""
    times, rows = np.array(run.times), run.filtered.rows
    first = run.located_row or 0  # The doubt before that would flatten the rest.
    times, rows = times[first:], rows[first:]
    position = [Curve('claimed, 95 %', times, ellipses(rows)[:, 0])]
    heading = [Curve('claimed, 95 %', times, np.degrees(SIGMAS_95 * np.sqrt(rows[:, 8])))]
    if errors:
        at = _on_the_axis(run, errors.times)
        position.append(Curve('true error', at, errors.distance, BLACK))
        heading.append(Curve('true error', at, np.degrees(np.abs(errors.error[:, 2])), BLACK))
    good = 'Good: the blue line is low enough for your task, and '
    if run.pipeline.settings.has_map_frame:
        good += 'comes down again after each rise.'
    else:
        good += 'rises slowly. With no position sensor it must rise.'
    good += ' The black line should stay under it 95 % of the time.' if errors else ''
    yield canvas.lines('Uncertainty of the position, m', position, least=0.001)._replace(good=good)
    good = 'Good: a few degrees or less. It grows where nothing shows the direction.'
    yield canvas.lines('Uncertainty of the heading, deg', heading, least=0.01)._replace(good=good)


def velocity(canvas: Canvas, details: Details) -> Panel:
    """Return how the robot moved."""
    times, forward, left, turn = details.speeds.rows.T
    curves = [Curve('forward, m/s', times, forward), Curve('turn, rad/s', times, turn, ORANGE)]
    if np.abs(left).max() > 0.1 * np.abs(forward).max():
        curves.append(Curve('to the left, m/s', times, left, GREEN))
    good = 'Good: it matches how the robot drove, with no spikes.'
    return canvas.lines('Velocity', curves)._replace(good=good)


def against_truth(canvas: Canvas, run: Run, errors: Errors) -> Iterator[Panel]:
    """Yield each axis's error."""
    times = _on_the_axis(run, errors.times)
    sigmas = np.sqrt(errors.covariance.diagonal(axis1=1, axis2=2))
    for index, (name, scale) in enumerate(
        (('x, m', 1), ('y, m', 1), ('heading, deg', 180 / np.pi))
    ):
        curve = Curve('error', times, scale * errors.error[:, index])
        yield canvas.band(
            f'Error in {name}', curve, 0 * times, scale * SIGMAS_95 * sigmas[:, index]
        )


def heights(canvas: Canvas, run: Run) -> Iterator[Panel]:
    """Yield z, roll and pitch, with the truth unless that is flat."""
    if len(run.heights) < 2:
        return
    rows, truth, origin = run.heights.rows, run.true_heights, run.filtered.stamps[0]
    times, true_times = (_on_the_axis(run, each.times(origin)) for each in (run.heights, truth))
    has_truth = len(truth) and truth.rows[:, :3].std(axis=0).any()
    for index, name in enumerate(('Height, m', 'Roll, deg', 'Pitch, deg')):
        scale = 180 / np.pi if index else 1.0
        true = Curve('truth', true_times, scale * truth.rows[:, index]) if has_truth else None
        curve, sigma = (
            Curve('estimate', times, scale * rows[:, index]),
            np.sqrt(rows[:, index + 3]),
        )
        yield canvas.band(name, curve, curve.values, scale * SIGMAS_95 * sigma, true)


def sensors(canvas: Canvas, details: Details) -> Iterator[Panel]:
    """Yield each sensor's surprise, and then all inputs' timing, unless that is steady."""
    for name in list(dict.fromkeys(name for name, _ in details.innovations))[:_MOST_SENSORS]:
        plot, keys = canvas.plot(150, y_axis_type='log', y_range=(7e-4, 1.5e3)), []
        plot.hspan(y=[1], line_color=BLACK, line_alpha=0.5)
        for is_rejected, label, colour in ((False, 'used', BLUE), (True, 'not used', RED)):
            if series := details.innovations.get((name, is_rejected)):
                times, nis = series.rows.T
                data = source(t=times, nis=nis, v=np.clip(nis, 1e-3, 1e3))
                dots = plot.scatter(
                    't', 'v', source=data, color=colour, size=3 + is_rejected, alpha=0.6
                )
                add_hover(plot, [dots], {label: 'NIS @nis{0.00} at @t{0.0} s'})
                keys.append(Key(label, colour, '\N{BULLET}'))
        good = 'Good: most dots lie near the line or under it, and few are red.'
        yield Panel(f'{name}: surprise (NIS)', plot, keys, good)
    timing = {
        name: each.rows[1:]
        for name, each in list(details.timing.items())[:_MOST_SENSORS]
        if len(each) > 2
    }

    def curves(column: int) -> list[Curve]:
        coloured = zip(timing.items(), cycle(_COLOURS))
        return [Curve(name, rows[:, 0], rows[:, column], c) for (name, rows), c in coloured]

    if any(each.values.max() > 2 * each.values.min() for each in curves(2)):
        panel = canvas.lines('Longest wait for a message, s', curves(2), least=0.001)
        yield panel._replace(
            good="Good: each line is flat, at its input's period. A peak is a gap."
        )
    if any(np.ptp(each.values) > 0.005 for each in curves(1)):
        panel = canvas.lines('Delay from stamp to arrival, s', curves(1))
        yield panel._replace(good='Good: steady, and under history, which is 1 s by default.')


def learned(details: Details) -> Mapping[str, Array]:
    """Return the quantities of which the drive has taught the filter something."""
    series = {name: each.rows for name, each in details.calibration.items()}
    return {name: rows for name, rows in series.items() if rows[:, 2].min() < 0.9 * rows[0, 2]}


def calibration(canvas: Canvas, quantities: Mapping[str, Array]) -> Iterator[Panel]:
    """Yield each quantity as it settles."""
    repeats = {'wheel_scale': 'wheel_radius', 'track_scale': 'wheel_separation'}
    shown = [name for name in quantities if repeats.get(name) not in quantities]
    for name in shown[:_MOST_QUANTITIES]:
        times, values, sigmas = quantities[name].T
        yield canvas.band(
            with_unit(name), Curve('value', times, values), values, SIGMAS_95 * sigmas
        )
