"""A Gaussian for each hypothesis, weighed by how well it has foreseen the measurements."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.gaussian import Features, Gaussian
from kf_localization.filters import mixture
from kf_localization.filters.core import Array
from kf_localization.filters.mixture import Mixture

_ADJUGATE = np.array([[1.0, -1.0], [-1.0, 1.0]])


class Limits(NamedTuple):
    """What an update may do to the state."""

    held: Sequence[int]
    """These keep their value, as in a Schmidt filter."""
    bounds: tuple[Array, Array]
    hold_features: bool
    invariant: bool


class Weighing(NamedTuple):
    """A measurement against each hypothesis."""

    residuals: Array
    HP: Array
    S: Array
    S_inverse: Array
    nis: Array
    weights: Array
    """Of the hypotheses, given the measurement."""
    inlier: Array
    """For each hypothesis, the chance that the measurement is no outlier."""

    @property
    def credence(self) -> float:
        """The chance that the measurement is no outlier, over all hypotheses."""
        return float(self.weights.dot(self.inlier))


class Belief:
    """Never changed once made, so the history shares it. `x` and `P` are those of the whole.

    The hypotheses share the map's features, and keep only their own covariance with them. So
    while there are features, an update first merges the hypotheses, and only their weights last.
    """

    def __init__(self, bank: Mixture, features: Features | None = None) -> None:
        self.bank = bank
        self._features = features if features and features.slots else None
        """Its `cross` has a matrix for each hypothesis, or one for all."""
        self._whole: Gaussian | None = None
        first = bank.means[0]
        self.x: Array = first + bank.weights.dot(bank.means - first)
        self.values: list[float] = self.x.tolist()
        """`x` as plain floats, which are quicker to read one at a time."""

    @classmethod
    def alike(cls, weights: Array, whole: Gaussian) -> 'Belief':
        """Return a belief whose hypotheses all agree."""
        count = len(weights)
        bank = Mixture(weights, whole.x[None].repeat(count, 0), whole.P[None].repeat(count, 0))
        belief = cls(bank, whole.features)
        belief._whole = whole
        return belief

    @property
    def merged(self) -> Gaussian:
        """The one Gaussian with the mean and covariance of the whole."""
        if self._whole is None:
            self._whole = self._merged(self.bank.weights)
        return self._whole

    @property
    def P(self) -> Array:
        """The covariance of the moving states, which covers the hypotheses' disagreement."""
        return self.merged.P

    @property
    def variances(self) -> list[float]:
        """The diagonal of `P`."""
        return self.merged.variances

    @property
    def features(self) -> Features:
        """The map's points that are being estimated."""
        return self.merged.features

    @property
    def size(self) -> int:
        """The number of states, features included."""
        return len(self.x) + (len(self._features.mean) if self._features else 0)

    def project(self, H: Array) -> Array:
        """Return H P H'. `H` may leave out the features' columns."""
        return self.merged.project(H)

    def switched(self, transition: Array) -> tuple['Belief', Array]:
        """Let the hypotheses pass into each other; also return the shares of their sources."""
        bank, shares = mixture.interact(self.bank, transition)
        features = self._features
        if features and features.cross.ndim == 3:
            features = features._replace(cross=np.tensordot(shares, features.cross, 1))
        return Belief(bank, features), shares

    def reweighed(self, log_likelihoods: Array) -> 'Belief':
        """Weigh the hypotheses by evidence that says nothing more about the state."""
        weights = mixture.reweigh(self.bank.weights, log_likelihoods)
        return Belief(self.bank._replace(weights=weights), self._features)

    def predicted(self, means: Array, F: Array, Q: Array) -> 'Belief':
        """Move the means, and the covariances through `F` and `Q`: one for all, or one each."""
        covariances = F @ self.bank.covariances @ F.swapaxes(-1, -2)
        covariances += Q
        features = self._features and self._features._replace(cross=F @ self._features.cross)
        return Belief(Mixture(self.bank.weights, means, covariances), features)

    def weigh(self, residual: Array, H: Array, R: Array, gate: float | None) -> Weighing:
        """Set a measurement, linearised at `x`, against each hypothesis. `R` may be one each.

        With a `gate`, it may be an outlier instead. That is as likely as not at `gate` standard
        deviations of the leading hypothesis, and its density falls off like Cauchy's beyond.
        """
        weights, means, covariances = self.bank
        near, size = H[:, : len(self.x)], len(residual)
        residuals = residual - (means - self.x).dot(near.T)
        HP = near @ covariances
        S = HP @ near.T + R
        if self._features and H.shape[1] > len(self.x):
            used = np.flatnonzero(H[:, len(self.x) :].any(axis=0))
            far = H[:, len(self.x) + used]
            mixed = near @ self._features.cross[..., used] @ far.T
            own = far.dot(self._features.covariance[np.ix_(used, used)]).dot(far.T)
            S += mixed + mixed.swapaxes(-1, -2) + own
        S_inverse, log_determinants = _invert(S)
        nis = ((S_inverse @ residuals[..., None])[..., 0] * residuals).sum(axis=1)
        cost = 0.5 * (nis + log_determinants)
        if gate is None:
            inlier = np.ones(len(weights))
        else:
            leader, edge = weights.argmax(), gate * gate
            beyond = (size + 1) * math.log(max(nis[leader] / edge, 1.0))
            either = np.logaddexp(-cost, -0.5 * (edge + log_determinants[leader] + beyond))
            inlier, cost = np.exp(-cost - either), -either
        return Weighing(residuals, HP, S, S_inverse, nis, mixture.reweigh(weights, -cost), inlier)

    def corrected(
        self, seen: Weighing, residual: Array, H: Array, R: Array, limits: Limits
    ) -> 'Belief':
        """Fuse a measurement into each hypothesis, as far as it is no outlier there."""
        if self._features or limits.invariant:
            return self._merged_and_corrected(seen, residual, H, R, limits)
        _, means, covariances = self.bank
        gains = seen.S_inverse @ seen.HP
        gains[:, :, limits.held] = 0.0
        moves = (seen.residuals[:, None] @ gains)[:, 0]
        inlier = seen.inlier[:, None]
        # Joseph's form, right for any gain. The doubt adds what lies between the two cases.
        half = gains.swapaxes(1, 2) @ (inlier[..., None] * (0.5 * seen.S @ gains - seen.HP))
        half += (0.5 * inlier * (1 - inlier) * moves)[:, :, None] * moves[:, None]
        half += 0.5 * covariances
        means = np.minimum(np.maximum(means + inlier * moves, limits.bounds[0]), limits.bounds[1])
        return Belief(Mixture(seen.weights, means, half + half.swapaxes(1, 2)))

    def with_feature(self, identity: int, position: Array, J: Array, noise: Array) -> 'Belief':
        """Append a point whose error is `J` times the moving states' plus `noise`."""
        whole = self.merged.with_feature(identity, position, J, noise)
        return Belief.alike(self.bank.weights, whole)

    def without_features(self, identities: Collection[int]) -> 'Belief':
        """Marginalise points out."""
        if not identities:
            return self
        return Belief.alike(self.bank.weights, self.merged.without_features(identities))

    def _merged(self, weights: Array) -> Gaussian:
        features = self._features
        if features and features.cross.ndim == 3:
            features = features._replace(cross=np.tensordot(weights, features.cross, 1))
        return Gaussian(*mixture.merge(self.bank._replace(weights=weights)), features)

    def _merged_and_corrected(
        self, seen: Weighing, residual: Array, H: Array, R: Array, limits: Limits
    ) -> 'Belief':
        whole = self._merged(seen.weights)
        if seen.credence > 0.5:
            residual = residual - H[:, : len(self.x)].dot(whole.x - self.x)
            R = R if R.ndim == 2 else np.tensordot(seen.weights, R, 1)
            whole = whole.corrected(residual, H, R, **limits._asdict())
        return Belief.alike(seen.weights, whole)


def _invert(S: Array) -> tuple[Array, Array]:
    """Return the inverses and log-determinants of a stack of covariances."""
    if S.shape[1] == 1:
        return 1 / S, np.log(S[:, 0, 0])
    if S.shape[1] == 2:  # LAPACK's overhead would be most of an update's time.
        determinants = S[:, 0, 0] * S[:, 1, 1] - S[:, 0, 1] * S[:, 1, 0]
        return S[:, ::-1, ::-1] * _ADJUGATE / determinants[:, None, None], np.log(determinants)
    return np.asarray(np.linalg.inv(S), np.float64), np.linalg.slogdet(S)[1]
