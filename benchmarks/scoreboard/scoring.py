"""An estimate's errors against the truth, and whether its covariance allows for them.

Errors are taken at the truth's stamps, with no alignment. Complex numbers stand for plane vectors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.scoreboard.arrays import Array, Table, rms

_INSIDE = 5.991
"""The squared Mahalanobis distance of the 95 % ellipse: chi-squared, two degrees of freedom."""
MISLED_SIGMAS = 5
"""An error beyond so many sigmas is one that the covariance did not allow for at all."""
_HEADING_SIGMAS = 3
"""A heading's error should seldom be beyond so many sigmas."""
_LEAST_SPAN = 0.95
"""The share of the truth that an output must span, so that silence cannot hide an error."""


class UnscorableError(Exception):
    """The product ended with an error, or its output cannot be scored."""


@dataclass(frozen=True)
class Score:
    """The errors of the position, with an entry for each stamp of the truth."""

    times: Array
    """Seconds since the run began."""
    errors: Array
    """Horizontal distances from the truth, m."""
    squared_mahalanobis: Array
    """Each error against its covariance, to which the truth's own was added."""
    variances: Array
    """The stated var_x + var_y, m^2."""

    @property
    def rmse(self) -> float:
        """The root of the mean squared error, m."""
        return rms(self.errors)

    @property
    def worst(self) -> float:
        """The largest error, m."""
        return float(self.errors.max())

    @property
    def coverage(self) -> float:
        """The share of the time in which the truth is inside the 95 % ellipse."""
        return float(np.mean(self.squared_mahalanobis < _INSIDE))

    @property
    def misled(self) -> float:
        """The share of the time in which the truth is beyond five sigma."""
        return float(np.mean(self.squared_mahalanobis > MISLED_SIGMAS**2))

    @property
    def stated(self) -> float:
        """The usual stated error, m: the root of the median of var_x + var_y."""
        return float(np.sqrt(np.median(self.variances)))

    @property
    def bloat(self) -> float:
        """The usual stated error over the RMSE. About 1 is right."""
        return self.stated / self.rmse

    def between(self, start: float, end: float = np.inf) -> 'Score':
        """Return the part from second `start` until second `end`."""
        kept = (self.times >= start) & (self.times < end)
        return Score(*(column[kept] for column in vars(self).values()))


class HeadingScore(NamedTuple):
    """How well the heading's variance fits its errors."""

    beyond: float
    """The share of the time in which the error is beyond three sigma."""
    bloat: float
    """The median sigma over the RMS error."""


class AxisScore(NamedTuple):
    """The errors of one column, such as z or roll."""

    rmse: float
    nees: float
    """The mean of the squared error over its variance. About 1 is right."""


def _at(estimate: Table, column: str, stamps: Array) -> Array:
    """Interpolate a column linearly. The yaw goes the short way round."""
    values = np.unwrap(estimate[column]) if column == 'yaw' else estimate[column]
    return np.interp(stamps, estimate['stamp'], values)


def after(table: Table, seconds: float) -> Table:
    """Return a table without its first seconds."""
    return table.compress(table['stamp'] >= table['stamp'][0] + seconds)


def _spanned_by(estimate: Table, truth: Table) -> Table:
    first, last = estimate['stamp'][[0, -1]]
    return truth.compress((truth['stamp'] >= first) & (truth['stamp'] <= last))


def compare(
    estimate: Table, truth: Table, *, begin: float, lever: complex = 0j, truth_sigma: float = 0
) -> Score:
    """Score the point `lever` of base_link against the truth's x and y, in a run from `begin` on.

    The error is e = p + R(yaw) lever - p_true. With S = P + truth_sigma^2 I = [[a, b], [b, c]],
    its squared Mahalanobis distance is e' S^-1 e = (c ex^2 - 2 b ex ey + a ey^2) / (a c - b^2).
    """
    x, y, yaw, var_x, b, var_y = (
        _at(estimate, column, truth['stamp'])
        for column in ('x', 'y', 'yaw', 'var_x', 'cov_xy', 'var_y')
    )
    error = x + 1j * y + lever * np.exp(1j * yaw) - (truth['x'] + 1j * truth['y'])
    a = var_x + truth_sigma**2
    c = var_y + truth_sigma**2
    determinant = np.maximum(a * c - b**2, 1e-30)  # A given start pose may have no variance.
    weighted = c * error.real**2 - 2 * b * error.real * error.imag + a * error.imag**2
    return Score(
        times=truth['stamp'] - begin,
        errors=abs(error),
        squared_mahalanobis=weighted / determinant,
        variances=var_x + var_y,
    )


def score_run(estimate: Table, truth: Table, *, skip: float = 0, truth_sigma: float = 0) -> Score:
    """Score a run from second `skip` on. The estimate must span nearly all of that."""
    wanted = after(truth, skip)
    spanned = _spanned_by(estimate, wanted)
    if len(spanned) < _LEAST_SPAN * len(wanted):
        raise UnscorableError(f'the output spans {len(spanned) / len(wanted):.0%} of the run')
    return compare(estimate, spanned, begin=truth['stamp'][0], truth_sigma=truth_sigma)


def score_heading(estimate: Table, truth: Table) -> HeadingScore:
    """Score the yaw where the estimate and the truth overlap."""
    truth = _spanned_by(estimate, truth)
    difference = _at(estimate, 'yaw', truth['stamp']) - truth['yaw']
    errors = abs(np.angle(np.exp(1j * difference)))
    sigmas = np.sqrt(_at(estimate, 'var_yaw', truth['stamp']))
    return HeadingScore(
        beyond=float(np.mean(errors > _HEADING_SIGMAS * sigmas)),
        bloat=float(np.median(sigmas)) / rms(errors),
    )


def score_axis(estimate: Table, truth: Table, column: str) -> AxisScore:
    """Score z, roll or pitch where the estimate and the truth overlap."""
    truth = _spanned_by(estimate, truth)
    errors = _at(estimate, column, truth['stamp']) - truth[column]
    variances = _at(estimate, f'var_{column}', truth['stamp'])
    return AxisScore(rmse=rms(errors), nees=float(np.mean(errors**2 / variances)))
