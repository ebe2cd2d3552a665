"""General Kalman filters on NumPy alone. docs/filters.md has examples."""

from kf_localization.filters.continuous import KalmanBucyFilter
from kf_localization.filters.core import Update
from kf_localization.filters.discrete import ExtendedKalmanFilter, KalmanFilter
from kf_localization.filters.ellipse import Ellipse, uncertainty_ellipse
from kf_localization.filters.fusion import RecursiveLeastSquares, RecursiveMean, fuse
from kf_localization.filters.multiple_model import InteractingMultipleModel
from kf_localization.filters.smoother import rts_smooth

__all__ = [
    'Ellipse',
    'ExtendedKalmanFilter',
    'InteractingMultipleModel',
    'KalmanBucyFilter',
    'KalmanFilter',
    'RecursiveLeastSquares',
    'RecursiveMean',
    'Update',
    'fuse',
    'rts_smooth',
    'uncertainty_ellipse',
]
