"""Where wheels are plenty, the others show what one of them should read."""

from collections.abc import Sequence

import numpy as np

from kf_localization.drives.wheel import Wheel

_JUDGED_AFTER = 0.1
"""The wheels are compared each time that one has rolled this far, m."""
_GROSS, _CLEARLY_BETTER = 0.25, 0.35
"""Of that distance, the misfit that is no skid; and of that, what may be left without a wheel."""
_NAMED_AFTER = 9


class Outvoting:
    """For drives with two columns or more to spare, such as a swerve drive."""

    def __init__(self, wheels: Sequence[Wheel]) -> None:
        rows = np.array([row for wheel in wheels for row in wheel.rows])
        self._owners = np.array([i for i, wheel in enumerate(wheels) for _ in wheel.rows])
        self._fits = {
            wheel: rows.dot(np.linalg.pinv(rows * (self._owners != wheel)[:, None]))
            for wheel in (-1, *set(self._owners.tolist()))
        }
        """What all columns should read by all but one wheel; by all, for -1."""
        self._total, self._rolled = np.zeros(len(rows)), 0.0
        self._wheel, self._is_dead, self._times, self._odds = -1, False, 0, 0

    @staticmethod
    def is_possible(wheels: Sequence[Wheel]) -> bool:
        """Tell whether the others still check each other when any one wheel is left out."""
        sizes = [len(wheel.rows) for wheel in wheels]
        return all(wheel.joints for wheel in wheels) and sum(sizes) - max(sizes) > 3

    @property
    def fault(self) -> tuple[int, bool] | None:
        """A wheel that has been left out for a while, and whether it has stopped counting."""
        return (self._wheel, self._is_dead) if self._wheel >= 0 and self.is_sure else None

    @property
    def is_at_odds(self) -> bool:
        """Whether the wheels keep showing no rigid motion, whichever one is left out."""
        return self._odds > 1

    @property
    def is_sure(self) -> bool:
        """Whether the present verdict has lasted long enough to be no chance."""
        return (self._odds or self._times) >= _NAMED_AFTER

    def note(self, travel: Sequence[float]) -> list[float]:
        """Take every column's step; return it mended, with what was missed before a verdict."""
        self._total += travel
        self._rolled += max(map(abs, travel))
        mended = self.mended(travel)
        if self._rolled < _JUDGED_AFTER:
            return mended
        total, before = self._total, self.mended(self._total.tolist())
        misfits = {
            wheel: float(np.linalg.norm((total - fit.dot(total))[self._owners != wheel]))
            for wheel, fit in self._fits.items()
        }
        wheel = min(misfits, key=misfits.__getitem__)
        if misfits[-1] < _GROSS * self._rolled or misfits[wheel] > _CLEARLY_BETTER * misfits[-1]:
            wheel = -1
        self._odds = (self._odds + 1) * (wheel < 0 and misfits[-1] > _GROSS * self._rolled)
        self._times = self._times + 1 if wheel == self._wheel else 1
        self._wheel, self._is_dead = wheel, not total[self._owners == wheel].any()
        self._total, self._rolled = np.zeros(len(total)), 0.0
        missed = np.subtract(self.mended(total.tolist()), before) * (wheel >= 0)
        return list((mended + missed).tolist())

    def mended(self, columns: Sequence[float]) -> list[float]:
        """Return the columns with those of the wheel at fault taken from the others."""
        if self._wheel < 0:
            return list(columns)
        fitted = self._fits[self._wheel].dot(columns)
        return list(np.where(self._owners == self._wheel, fitted, columns).tolist())
