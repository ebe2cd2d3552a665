"""The bank of filters: a Gaussian for each hypothesis, weighed by how well it foresaw the data.

This is an interacting multiple model (IMM) filter. Its arrays are stacked along their first axis,
so that NumPy runs all the hypotheses at once. In the shapes below there are h hypotheses, n moving
states and m elements in a measurement.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.gaussian import Features, Gaussian
from kf_localization.filters import mixture
from kf_localization.filters.core import Array
from kf_localization.filters.mixture import Mixture

_ADJUGATE_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


class Limits(NamedTuple):
    """What an update may do to the state."""

    held: Sequence[int]
    """The states that keep their value, as in a Schmidt filter."""
    bounds: tuple[Array, Array]
    """The least and the greatest value of each moving state."""
    hold_features: bool
    """Whether the map's features keep their value too."""
    invariant: bool
    """Whether to update as a right-invariant EKF does, which mapping needs."""


class Weighing(NamedTuple):
    """How a measurement compares with each hypothesis: the first half of an update."""

    residuals: Array
    """The innovations, (h, m)."""
    HP: Array
    """The covariances of the expected measurement with the moving states, (h, m, n)."""
    S: Array
    """The innovations' covariances, (h, m, m)."""
    S_inverse: Array
    nis: Array
    """The normalised innovations squared, (h,)."""
    weights: Array
    """The hypotheses' probabilities given the measurement, (h,)."""
    inlier_probabilities: Array
    """The chance under each hypothesis that the measurement is no outlier, (h,)."""

    @property
    def inlier_probability(self) -> float:
        """The chance that the measurement is no outlier, over all hypotheses."""
        return float(self.weights.dot(self.inlier_probabilities))


class Belief:
    """The filter's probability distribution over the state: a mixture of Gaussians.

    `bank` has the hypotheses' weights, means and covariances. `x` and `P` are the mean and the
    covariance of the whole mixture. A belief is never changed once made, so snapshots share it.

    The hypotheses share the map's features, and keep only their own covariance with them. So
    while there are features, an update first merges the hypotheses, and only their weights last.
    """

    def __init__(self, bank: Mixture, features: Features | None = None) -> None:
        self.bank = bank
        self._features = features if features and features.slots else None
        """The features, whose `cross` is one matrix for all hypotheses, or a stack of one each."""
        self._merged: Gaussian | None = None
        """What `merged` returns, once that has been needed."""
        # Taken from one hypothesis, so that states on which all agree come back exactly.
        first = bank.means[0]
        self.x: Array = first + bank.weights.dot(bank.means - first)
        self.values: list[float] = self.x.tolist()
        """`x` as plain floats, which are quicker to read one at a time."""

    @classmethod
    def alike(cls, weights: Array, whole: Gaussian) -> 'Belief':
        """Return a belief in which every hypothesis has the same Gaussian."""
        count = len(weights)
        bank = Mixture(weights, whole.x[None].repeat(count, 0), whole.P[None].repeat(count, 0))
        belief = cls(bank, whole.features)
        belief._merged = whole
        return belief

    @property
    def merged(self) -> Gaussian:
        """The one Gaussian with the mean and covariance of the whole (moment matching)."""
        if self._merged is None:
            self._merged = self._merged_by(self.bank)
        return self._merged

    @property
    def P(self) -> Array:
        """The covariance of the moving states, which covers the hypotheses' disagreement."""
        return self.merged.P

    @property
    def variances(self) -> list[float]:
        """The diagonal of `P`."""
        return (self._merged or self.merged).variances  # It is read often; this spares a call.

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
        """Let the hypotheses pass into each other (IMM mixing).

        `transition[i, j]` is the chance of going from i to j. Also return `shares[j, i]`, which is
        how much of the new j came from i.
        """
        bank, shares = mixture.interact(self.bank, transition)
        return Belief(bank, self._features_mixed_by(shares)), shares

    def reweighed(self, log_likelihoods: Array) -> 'Belief':
        """Weigh the hypotheses by evidence that says nothing more about the state."""
        weights, means, covariances = self.bank
        bank = Mixture(mixture.reweigh(weights, log_likelihoods), means, covariances)
        return Belief(bank, self._features)

    def predicted(self, means: Array, F: Array, Q: Array) -> 'Belief':
        """Return the belief with new `means` (h, n), P <- F P F' + Q, and cross <- F cross.

        `F` and `Q` may each be (n, n) for all hypotheses, or (h, n, n).
        """
        covariances = F @ self.bank.covariances @ F.swapaxes(-1, -2)
        covariances += Q
        features = self._features
        if features:
            features = features._replace(cross=F @ features.cross)
        return Belief(Mixture(self.bank.weights, means, covariances), features)

    def weigh(self, residual: Array, H: Array, R: Array, gate: float | None) -> Weighing:
        """Compare a measurement with each hypothesis, and weigh them by Bayes' rule.

        `residual` (m,) and `H` are linearised once, at the mean `x` of the whole. `R` is (m, m),
        or (h, m, m). Hypothesis i, with the weight w_i, the mean x_i and the covariance P_i, has

            r_i = residual - H (x_i - x)
            S_i = H P_i H' + R
            w_i <- w_i N(r_i; 0, S_i), and the weights are then normalised

        With a `gate`, in sigmas, the measurement may be an outlier instead. The density c of
        outliers is the same for every hypothesis; see `_log_outlier_density`. Then

            w_i <- w_i (N_i + c),    and the inlier probability is p_i = N_i / (N_i + c)
        """
        weights, means, covariances = self.bank
        moving = len(self.x)
        by_moving = H[:, :moving]
        residuals = residual - (means - self.x).dot(by_moving.T)
        HP = by_moving @ covariances
        S = HP @ by_moving.T + R
        if self._features and H.shape[1] > moving:
            S += _features_part_of_S(self._features, by_moving, H[:, moving:])
        S_inverse, log_determinants = _invert(S)
        nis = ((S_inverse @ residuals[..., None])[..., 0] * residuals).sum(axis=1)

        # Every density here leaves out the factor (2 pi)^(-m/2), which cancels.
        log_inlier = -0.5 * (nis + log_determinants)
        if gate is None:
            log_likelihoods = log_inlier
            inlier_probabilities = np.ones(len(weights))
        else:
            leader = weights.argmax()
            log_outlier = _log_outlier_density(
                nis[leader], log_determinants[leader], len(residual), gate
            )
            log_likelihoods = np.logaddexp(log_inlier, log_outlier)
            inlier_probabilities = np.exp(log_inlier - log_likelihoods)
        weights = mixture.reweigh(weights, log_likelihoods)
        return Weighing(residuals, HP, S, S_inverse, nis, weights, inlier_probabilities)

    def corrected(
        self, weighing: Weighing, residual: Array, H: Array, R: Array, limits: Limits
    ) -> 'Belief':
        """Fuse a measurement into each hypothesis, as far as it is no outlier there.

        The gain is K = P H' S^-1, with zero rows for the held states (a Schmidt update). With the
        inlier probability p the state moves by d = K r, and otherwise it stays. The result has the
        mean and the covariance of those two cases together, as in probabilistic data association:

            x <- x + p d
            P <- P + p (K S K' - K H P - P H' K') + p (1 - p) d d'

        The bracket is the Joseph form's change of P, multiplied out, so it is right for any gain.
        """
        if self._features or limits.invariant:
            return self._merged_and_corrected(weighing, residual, H, R, limits)
        _, means, covariances = self.bank
        K_transposed = weighing.S_inverse @ weighing.HP  # (h, m, n)
        K_transposed[:, :, limits.held] = 0.0
        K = K_transposed.swapaxes(1, 2)
        d = (weighing.residuals[:, None] @ K_transposed)[:, 0]  # (h, n)
        p = weighing.inlier_probabilities[:, None]

        # The new P is made as half + half', which keeps it exactly symmetric.
        half = K @ (p[..., None] * (0.5 * weighing.S @ K_transposed - weighing.HP))
        half += (0.5 * p * (1 - p) * d)[:, :, None] * d[:, None]
        half += 0.5 * covariances

        low, high = limits.bounds
        means = np.minimum(np.maximum(means + p * d, low), high)
        return Belief(Mixture(weighing.weights, means, half + half.swapaxes(1, 2)))

    def with_feature(self, identity: int, position: Array, J: Array, noise: Array) -> 'Belief':
        """Append a point whose error is `J` times the moving states' plus `noise`."""
        whole = self.merged.with_feature(identity, position, J, noise)
        return Belief.alike(self.bank.weights, whole)

    def without_features(self, identities: Collection[int]) -> 'Belief':
        """Marginalise points out."""
        if not identities:
            return self
        return Belief.alike(self.bank.weights, self.merged.without_features(identities))

    def _features_mixed_by(self, shares: Array) -> Features | None:
        """Return the features with weighted sums of the hypotheses' cross-covariances."""
        features = self._features
        if features is None or features.cross.ndim == 2:  # There is only one for all.
            return features
        return features._replace(cross=np.tensordot(shares, features.cross, 1))

    def _merged_by(self, bank: Mixture) -> Gaussian:
        """Return one Gaussian for this belief's bank, which may have been given new weights."""
        x, P = mixture.merge(bank)
        return Gaussian(x, P, self._features_mixed_by(bank.weights))

    def _merged_and_corrected(
        self, weighing: Weighing, residual: Array, H: Array, R: Array, limits: Limits
    ) -> 'Belief':
        """Merge the hypotheses by their new weights; then fuse the measurement fully, or not."""
        weights = weighing.weights
        whole = self._merged_by(Mixture(weights, self.bank.means, self.bank.covariances))
        is_likely_an_inlier = weighing.inlier_probability > 0.5
        if is_likely_an_inlier:
            # The new weights have moved the mean from where the measurement was linearised.
            residual = residual - H[:, : len(self.x)].dot(whole.x - self.x)
            has_one_R_each = R.ndim == 3
            whole = whole.corrected(
                residual,
                H,
                np.tensordot(weights, R, 1) if has_one_R_each else R,
                held=limits.held,
                bounds=limits.bounds,
                hold_features=limits.hold_features,
                invariant=limits.invariant,
            )
        return Belief.alike(weights, whole)


def _features_part_of_S(features: Features, by_moving: Array, by_features: Array) -> Array:
    """Return A cross B' + (A cross B')' + B covariance B', for the Jacobian H = [A B]."""
    used = np.flatnonzero(by_features.any(axis=0))
    by_used = by_features[:, used]
    mixed = by_moving @ features.cross[..., used] @ by_used.T
    own = by_used.dot(features.covariance[np.ix_(used, used)]).dot(by_used.T)
    part: Array = mixed + mixed.swapaxes(-1, -2) + own
    return part


def _log_outlier_density(nis: float, log_determinant: float, size: int, gate: float) -> float:
    """Return the log of the outliers' density c, from the leading hypothesis's NIS and log det S.

    Within the gate, c is that hypothesis's Gaussian density at the gate, so that a measurement
    just there is as likely an outlier as not. Beyond it c has the tail of a Cauchy distribution
    in m = `size` dimensions:

        c = exp(-gate^2 / 2) / sqrt(det S) * min(gate^2 / nis, 1)^((m + 1) / 2)
    """
    nis_at_gate = gate * gate
    tail = (size + 1) * math.log(max(nis / nis_at_gate, 1.0))
    return -0.5 * (nis_at_gate + log_determinant + tail)


def _invert(S: Array) -> tuple[Array, Array]:
    """Return the inverses and log-determinants of a stack of covariances, (h, m, m).

    The usual sizes are written out, since LAPACK's overhead would be most of an update's time.
    """
    size = S.shape[1]
    if size == 1:
        return 1 / S, np.log(S[:, 0, 0])
    if size == 2:  # The inverse of [a b; b d] is [d -b; -b a] / (a d - b b).
        determinants = S[:, 0, 0] * S[:, 1, 1] - S[:, 0, 1] * S[:, 1, 0]
        adjugates = S[:, ::-1, ::-1] * _ADJUGATE_SIGNS
        return adjugates / determinants[:, None, None], np.log(determinants)
    return np.asarray(np.linalg.inv(S), np.float64), np.linalg.slogdet(S)[1]
