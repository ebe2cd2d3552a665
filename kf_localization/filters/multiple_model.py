"""The interacting multiple model filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_localization.filters import checks, mixture
from kf_localization.filters.core import Array, Update
from kf_localization.filters.discrete import ExtendedKalmanFilter, KalmanFilter


class InteractingMultipleModel:
    """For a system that switches between modes, each of which has a filter over the same state.

    `transition[i][j]` is the chance of going from mode i to mode j in one step. Arguments to
    `predict` and `update` go to every filter, and `each` gives further ones for each.
    """

    def __init__(
        self,
        filters: Sequence[KalmanFilter | ExtendedKalmanFilter],
        transition: ArrayLike,
        probabilities: ArrayLike | None = None,
    ) -> None:
        count = len(filters)
        if len({id(each) for each in filters}) != count or len({len(f.x) for f in filters}) != 1:
            raise ValueError('filters must be separate ones, whose states have one size')
        self.filters = list(filters)
        self._transition = checks.matrix('transition', transition, count, count)
        _check_chances("transition's rows", self._transition)
        given = np.full(count, 1 / count) if probabilities is None else probabilities
        self.probabilities = checks.vector('probabilities', given, count)
        _check_chances('probabilities', self.probabilities)

    @property
    def x(self) -> Array:
        """The mean over all modes."""
        return mixture.merge(self._mixture())[0]

    @property
    def P(self) -> Array:
        """The covariance over all modes, which grows while they disagree."""
        return mixture.merge(self._mixture())[1]

    def predict(
        self, *args: Any, each: Sequence[dict[str, Any]] | None = None, **kwargs: Any
    ) -> None:
        """Let the modes switch, then move every filter one step ahead."""
        own = self._own_arguments(each)
        (weights, means, covariances), _ = mixture.interact(self._mixture(), self._transition)
        for index, part in enumerate(self.filters):
            if weights[index] > 0:  # A mode that nothing leads to has nothing to mix.
                part.x, part.P = means[index], covariances[index]
            part.predict(*args, **{**kwargs, **own[index]})
        self.probabilities = weights

    def update(
        self, *args: Any, each: Sequence[dict[str, Any]] | None = None, **kwargs: Any
    ) -> list[Update]:
        """Correct every filter, and weigh the modes by how well they expected the measurement."""
        pairs = zip(self.filters, self._own_arguments(each), strict=True)
        updates = [part.update(*args, **{**kwargs, **own}) for part, own in pairs]
        nis = np.array([update.nis for update in updates])
        log_determinants = np.array([np.linalg.slogdet(update.S)[1] for update in updates])
        likelihoods = mixture.log_likelihoods(nis, log_determinants, len(updates[0].S))
        self.probabilities = mixture.reweigh(self.probabilities, likelihoods)
        return updates

    def _mixture(self) -> mixture.Mixture:
        means = np.array([part.x for part in self.filters])
        covariances = np.array([part.P for part in self.filters])
        return mixture.Mixture(self.probabilities, means, covariances)

    def _own_arguments(self, each: Sequence[dict[str, Any]] | None) -> Sequence[dict[str, Any]]:
        if each is not None and len(each) != len(self.filters):
            raise ValueError(f'each must have {len(self.filters)} entries, not {len(each)}')
        return each or [{}] * len(self.filters)


def _check_chances(name: str, chances: Array) -> None:
    if chances.min() < 0 or not np.allclose(chances.sum(axis=-1), 1):
        raise ValueError(f'{name} must be chances that add up to 1')
