"""The Rauch-Tung-Striebel smoother."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kf_localization.filters import checks
from kf_localization.filters.core import Array, propagate, smooth_step


def rts_smooth(
    x: Sequence[ArrayLike],
    P: Sequence[ArrayLike],
    F: Sequence[ArrayLike],
    Q: Sequence[ArrayLike],
    x_prior: Sequence[ArrayLike] | None = None,
) -> tuple[Array, Array]:
    """Return the smoothed means and covariances of a filter's run.

    `x[k]` and `P[k]` are the filter's results after step k's updates. `F[k]` and `Q[k]` lead from
    step k to k + 1, so there is one fewer of each. `x_prior[k]` is that prediction's mean; give it
    where it is not F x, as with a control input or a nonlinear model.
    """
    if not len(x):
        raise ValueError('x must not be empty')
    for name, values, fewer in (('P', P, 0), ('F', F, 1), ('Q', Q, 1), ('x_prior', x_prior, 1)):
        if values is not None and len(values) != len(x) - fewer:
            raise ValueError(f'{name} must have {len(x) - fewer} entries, not {len(values)}')
    size = len(checks.vector('x[0]', x[0]))
    means = np.array([checks.vector(f'x[{k}]', value, size) for k, value in enumerate(x)])
    covariances = np.array(
        [checks.covariance(f'P[{k}]', value, size) for k, value in enumerate(P)]
    )
    for k in reversed(range(len(F))):
        transition = checks.matrix(f'F[{k}]', F[k], size, size)
        P_prior = propagate(covariances[k], transition, checks.covariance(f'Q[{k}]', Q[k], size))
        if x_prior is None:
            predicted = transition @ means[k]
        else:
            predicted = checks.vector(f'x_prior[{k}]', x_prior[k], size)
        change, covariances[k] = smooth_step(
            covariances[k], transition, P_prior, means[k + 1] - predicted, covariances[k + 1]
        )
        means[k] += change
    return means, covariances
