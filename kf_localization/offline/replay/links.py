"""The filter's predictions with their hypotheses merged, which is all that the smoother keeps."""

from typing import NamedTuple

import numpy as np

from kf_localization.estimator.gaussian import Gaussian
from kf_localization.estimator.snapshot import Link
from kf_localization.filters.core import Array


class MergedLink(NamedTuple):
    """As a `Link`, with one Gaussian on each side."""

    time: float
    located: bool
    before: Gaussian
    F: Array
    after: Gaussian


def merged_link(link: Link) -> MergedLink:
    """Average each column of `F` over the hypotheses, by their share of its variance."""
    F = link.F
    if F.ndim == 3:
        weights, means, covariances = link.before.bank
        variances = covariances.diagonal(axis1=1, axis2=2) + (means - link.before.x) ** 2
        shares = weights[:, None] * (variances + np.finfo(float).tiny ** 0.5)
        F = (F * (shares / shares.sum(axis=0))[:, None]).sum(axis=0)
    return MergedLink(link.time, link.located, link.before.merged, F, link.after.merged)
