"""Starts a scale of the calibration afresh, once it has proved to be grossly wrong.

An extended Kalman filter that starts many sigmas from the truth does not simply converge. It
bends its other states and inflates its noises to cover the error, and then holds on to them.
"""

import math

from kf_localization.estimator.layout import Layout
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.similarity import FAR_OFF
from kf_localization.motion.model import TAUGHT_BY_THE_GYRO, WHEEL_SCALE

SURE_SIGMAS = 3.0
"""An error is taken to be gross only beyond this many standard deviations, so never by chance."""
FEWEST_RATIOS = 5
"""A scale is fitted to at least this many stretches, so that a slip or two do not decide it."""
RELEARNING_SIGMA = 0.05
"""The relative sigma that a fitted scale gets beyond its own, so the filter can refine it."""


def is_far_off(factor: float, relative_sigma: float) -> bool:
    """Tell whether a factor is surely further from 1 than tyres, load and slip account for."""
    return abs(math.log(factor)) > math.log(FAR_OFF) + SURE_SIGMAS * relative_sigma


def relearn(
    snapshot: Snapshot,
    index: int,
    *,
    mean: float,
    sigma: float,
    forget_other_states: bool,
    forget_noises: bool,
) -> None:
    """Give one state a new mean and sigma, and forget what was learned to cover its error."""
    fresh = _priors_of_spoilt_states(snapshot.layout) if forget_other_states else {}
    fresh[index] = mean, sigma**2
    snapshot.relearn(fresh, noises_too=forget_noises)


def _priors_of_spoilt_states(layout: Layout) -> dict[int, tuple[float, float]]:
    """Return the prior mean and variance of each state that a wrong scale may have bent.

    That is all the calibration but the wheel scale, which has its own check, and what wheels and
    gyro teach each other whatever the true scales are: the turn's geometry, and the states that
    walk with time, such as a gyro's bias.
    """
    priors = {}
    for index in layout.learned:
        state = layout.states[index]
        if index not in (WHEEL_SCALE, *TAUGHT_BY_THE_GYRO) and not state.walk:
            priors[index] = state.mean, state.sigma**2
    return priors
