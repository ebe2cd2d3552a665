"""Several wheels on one side must roll alike, so one that does not is left out."""

from collections.abc import Sequence

_JUDGED_AFTER = 0.3
"""The wheels are compared each time that one has rolled this far, m."""
_DEAD, _SPINNING = 0.05, 0.5
"""Of the fastest wheel's travel. Steered wheels in a tight curve differ by less."""
_NAMED_AFTER = 3


class Side:
    """The joints that make one column of the kinematics."""

    def __init__(self, wheels: Sequence[int]) -> None:
        self._wheels = self._used = list(wheels)
        self._rolled = [0.0] * len(wheels)
        self._times = 0
        self._fault: tuple[int, str] | None = None

    @property
    def fault(self) -> tuple[int, str] | None:
        """A wheel that has been left out for a while, and whether it is `dead` or `spinning`."""
        return self._fault if self._times >= _NAMED_AFTER else None

    @property
    def lacks_one(self) -> bool:
        """Whether a wheel is left out at present."""
        return self._fault is not None

    def mean(self, values: Sequence[float]) -> float:
        """Return the mean over the wheels that are believed."""
        return sum(values[wheel] for wheel in self._used) / len(self._used)

    def note(self, travel: Sequence[float]) -> None:
        """Take every wheel's step."""
        rolled = [
            a + abs(travel[wheel]) for a, wheel in zip(self._rolled, self._wheels, strict=True)
        ]
        self._rolled = rolled
        if len(rolled) < 2 or max(rolled) < _JUDGED_AFTER:
            return
        ranked, fault = sorted(zip(rolled, self._wheels, strict=True)), None
        if ranked[0][0] < _DEAD * ranked[1][0]:
            fault = ranked[0][1], 'dead'
        elif ranked[-2][0] < _SPINNING * ranked[-1][0]:
            fault = ranked[-1][1], 'spinning'
        self._times = self._times + 1 if fault and fault == self._fault else 1
        self._fault, self._rolled = fault, [0.0] * len(rolled)
        self._used = [wheel for wheel in self._wheels if not fault or wheel != fault[0]]
