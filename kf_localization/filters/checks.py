"""Turns arguments into arrays, or raises a ValueError that names the argument."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kf_localization.filters.core import Array

_ROUNDING = 1e-9
"""A covariance may be asymmetric or indefinite by this share of its largest entry."""


def _finite(name: str, value: ArrayLike) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f'{name} must be a number or a regular array of numbers') from error
    if not all(map(math.isfinite, array.ravel().tolist())):
        raise ValueError(f'{name} must be finite')
    return array


def vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Accept a scalar, a flat array or a column."""
    array = _finite(name, value)
    if array.shape == (size,):
        return array
    if array.ndim == 0 or array.shape[1:] == (1,):
        array = array.reshape(-1)
    if array.ndim != 1 or not array.size or size not in (None, array.size):
        raise ValueError(f'{name} must have shape ({size or "n"},), not {array.shape}')
    return array


def matrix(
    name: str, value: ArrayLike, rows: int | None = None, columns: int | None = None
) -> Array:
    """Accept a matrix; a flat array is a row, or a column where only that fits."""
    array = _finite(name, value)
    if array.ndim < 2:
        array = array.reshape((1, -1) if rows in (None, 1) else (-1, 1))
    fits = array.ndim == 2 and rows in (None, len(array)) and columns in (None, array.shape[1])
    if not fits or not array.size:
        wanted = f'({rows or "any"}, {columns or "any"})'
        raise ValueError(f'{name} must have shape {wanted}, not {np.shape(value)}')
    return array


def covariance(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Accept a symmetric positive semi-definite matrix."""
    array = matrix(name, value, size, size)
    if array.shape[0] != array.shape[1]:
        raise ValueError(f'{name} must be square, not {array.shape}')
    tolerance = _ROUNDING * np.abs(array).max()
    if np.abs(array - array.T).max() > tolerance:
        raise ValueError(f'{name} must be symmetric')
    if array.diagonal().min() < 0 or np.linalg.eigvalsh(array)[0] < -tolerance:
        raise ValueError(f'{name} must be positive semi-definite')
    return array


def mapped_noise(
    name: str, noise: ArrayLike, input_name: str, noise_input: ArrayLike | None, size: int | None
) -> Array:
    """Return the covariance that `noise` gives through its input matrix, if it has one."""
    if noise_input is None:
        return covariance(name, noise, size)
    gain = matrix(input_name, noise_input, size)
    mapped: Array = gain @ covariance(name, noise, gain.shape[1]) @ gain.T
    return mapped
