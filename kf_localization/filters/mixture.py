"""The equations of a bank of Kalman filters, unchecked and batched along the first axis."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array


class Mixture(NamedTuple):
    """Weights that add up to one, and a mean and a covariance for each."""

    weights: Array
    means: Array
    covariances: Array


def merge(mixture: Mixture) -> tuple[Array, Array]:
    """Return the mean and covariance of the whole, which includes how far its parts disagree."""
    weights, means, covariances = mixture
    # Taken from one part, so that states on which all agree come back exactly.
    offsets = means - means[0]
    shift = weights.dot(offsets)
    offsets -= shift
    covariance = weights.dot(covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    covariance += (offsets.T * weights).dot(offsets)
    return means[0] + shift, covariance


def interact(mixture: Mixture, transition: Array) -> tuple[Mixture, Array]:
    """Let modes switch, with `transition[i, j]` the chance of going from i to j.

    Also return `shares[j, i]`: how much of the new j came from i.
    """
    weights, means, covariances = mixture
    shares = transition.T * weights
    predicted = shares.sum(axis=1)
    shares /= np.maximum(predicted, 1e-300)[:, None]
    mixed = means[0] + shares.dot(means - means[0])
    offsets = means - mixed[:, None]
    spread = (offsets.transpose(0, 2, 1) * shares[:, None]) @ offsets
    spread += shares.dot(covariances.reshape(len(weights), -1)).reshape(covariances.shape)
    return Mixture(predicted, mixed, spread), shares


def log_likelihoods(nis: Array, log_determinants: Array, size: int) -> Array:
    """Return the Gaussian log-densities of innovations with `size` elements."""
    densities: Array = -0.5 * (nis + log_determinants + size * math.log(2 * math.pi))
    return densities


def reweigh(weights: Array, log_likelihood: Array) -> Array:
    """Apply Bayes' rule."""
    posterior: Array = np.log(np.maximum(weights, 1e-300)) + log_likelihood
    posterior[weights == 0] = -math.inf
    posterior = np.exp(posterior - posterior.max())
    posterior /= posterior.sum()
    return posterior
