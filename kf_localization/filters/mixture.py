"""The equations of a bank of Kalman filters, unchecked and batched along the first axis."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import TINY, Array


class Mixture(NamedTuple):
    """A mixture of h Gaussians over n states.

    The weights, (h,), add up to one. The means are (h, n), and the covariances (h, n, n).
    """

    weights: Array
    means: Array
    covariances: Array


def merge(mixture: Mixture) -> tuple[Array, Array]:
    """Return the mean and covariance of the whole (moment matching).

    The covariance includes how far the parts disagree:

        x = sum w_i x_i,    P = sum w_i (P_i + (x_i - x) (x_i - x)')
    """
    weights, means, covariances = mixture
    # Taken from one part, so that states on which all agree come back exactly.
    offsets = means - means[0]
    shift = weights.dot(offsets)
    offsets -= shift
    covariance = weights.dot(covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    covariance += (offsets.T * weights).dot(offsets)
    return means[0] + shift, covariance


def interact(mixture: Mixture, transition: Array) -> tuple[Mixture, Array]:
    """Let modes switch (IMM mixing), with `transition[i, j]` the chance of going from i to j.

    Also return `shares[j, i]`: how much of the new j came from i. The new j is the `merge` of all
    the parts with those shares for their weights:

        new w_j = sum_i transition[i, j] w_i,    shares[j, i] = transition[i, j] w_i / new w_j
    """
    weights, means, covariances = mixture
    shares = transition.T * weights
    new_weights = shares.sum(axis=1)
    shares /= np.maximum(new_weights, TINY)[:, None]
    new_means = means[0] + shares.dot(means - means[0])
    offsets = means - new_means[:, None]  # By j, i and the state.
    mixed = (offsets.transpose(0, 2, 1) * shares[:, None]) @ offsets
    mixed += shares.dot(covariances.reshape(len(weights), -1)).reshape(covariances.shape)
    return Mixture(new_weights, new_means, mixed), shares


def log_likelihoods(nis: Array, log_determinants: Array, size: int) -> Array:
    """Return the Gaussian log-densities of innovations with `size` elements.

    ln N(r; 0, S) = -(r' S^-1 r + ln det S + size ln(2 pi)) / 2
    """
    densities: Array = -0.5 * (nis + log_determinants + size * math.log(2 * math.pi))
    return densities


def reweigh(weights: Array, log_likelihood: Array) -> Array:
    """Apply Bayes' rule, w_i <- w_i L_i / sum w_j L_j, in logarithms, lest every L underflow."""
    posterior: Array = np.log(np.maximum(weights, TINY)) + log_likelihood
    posterior[weights == 0] = -math.inf
    posterior = np.exp(posterior - posterior.max())
    posterior /= posterior.sum()
    return posterior
