"""Notices a standing robot being moved by too little for its sightings to fail the gate."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kf_localization.sensors.landmarks.model import Batch, Pairing

_FAST, _SLOW = 0.7, 5.0
"""Memories of a landmark's present and usual innovation, s."""
_CLIP = 4.0
_SIGNIFICANT = 12.0
_MISREADS = 3
"""As many sightings as this could all be wrong ids."""
_MAX_WATCHED = 50


class Trend(NamedTuple):
    """One landmark's innovations in sigmas, range and bearing as a complex number."""

    time: float
    total: complex = 0j
    weight: float = 0.0
    usual: complex = 0j
    samples: int = 0

    @property
    def shifted(self) -> bool:
        """Whether the recent ones differ from the usual, which holds any systematic error."""
        change = abs(self.total - self.weight * self.usual)
        return self.samples > _MISREADS and change**2 > _SIGNIFICANT * self.weight


def follow(
    trends: Mapping[int, Trend], time: float, pairings: Sequence[Pairing], batch: Batch
) -> dict[int, Trend]:
    """Return the trends after one more scan."""
    updated = {key: trend for key, trend in trends.items() if time - trend.time < _FAST}
    scaled = (batch.residual / batch.S.diagonal() ** 0.5).clip(-_CLIP, _CLIP).tolist()
    for index, (_, identity) in enumerate(pairings):
        if identity in updated or len(updated) < _MAX_WATCHED:
            then, total, weight, usual, samples = updated.get(identity, Trend(time))
            seen, kept = (
                complex(*scaled[2 * index : 2 * index + 2]),
                math.exp((then - time) / _FAST),
            )
            usual += (seen - usual) * (time - then) / _SLOW
            updated[identity] = Trend(
                time, kept * total + seen, kept * weight + 1, usual, samples + 1
            )
    return updated


def was_nudged(trends: Mapping[int, Trend]) -> bool:
    """Tell whether several landmarks shifted at once; one alone has been moved itself."""
    return sum(trend.shifted for trend in trends.values()) >= max(2, len(trends) / 4)
