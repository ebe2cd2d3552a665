"""What tuning has found so far."""

from collections.abc import Mapping
from typing import Any

from kf_localization.estimator.calibration import Constant
from kf_localization.parameters.schema import Settings

_SIGMAS = 3.0
"""A difference of so many sigmas is taken to be no chance."""
_LEAST_SHARE = 0.25
"""A difference below this share of a value's resolution is not worth a change."""


def is_clear(constant: Constant, present: float) -> bool:
    """Tell whether a value differs from the present one beyond chance, and enough to matter."""
    least = max(_SIGMAS * constant.sigma, _LEAST_SHARE * constant.resolution)
    return abs(constant.value - present) > least


class Findings:
    """Changes to the given settings, and which parameters the data could speak to."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._slots = settings.slots()
        self.changes: dict[str, Any] = {}
        self.sources: dict[str, str] = {}
        """What each change rests on."""
        self.revealed: dict[str, bool] = {}
        """Whether the drive revealed each parameter that was looked at."""
        self.advice: list[str] = []

    def copy(self) -> 'Findings':
        """Return findings that can be added to without changing these."""
        twin = Findings(self.settings)
        twin.changes = self.changes.copy()
        twin.sources = self.sources.copy()
        twin.revealed = self.revealed.copy()
        twin.advice = self.advice.copy()
        return twin

    def given(self, name: str) -> Any:
        """Return a value as it was before tuning."""
        return self._slots[name].value

    def value(self, name: str) -> float:
        """Return a value as it stands."""
        return float(self.changes.get(name, self.given(name)))

    def change(self, values: Mapping[str, float], source: str) -> None:
        """Set values, to four digits and within their parameters' ranges."""
        for name, value in values.items():
            declaration = self._slots[name].declaration
            if isinstance(self.given(name), bool):
                self.changes[name] = bool(round(value))
            else:
                # An offset of a whole clock has many more digits that matter.
                rounded = round(value, 3) if abs(value) > 10 else float(f'{value:.4g}')
                self.changes[name] = float(min(max(rounded, declaration.low), declaration.high))
            self.sources[name] = source
            self.revealed[name] = True
            if self.changes[name] == self.given(name):
                del self.changes[name]

    def note(self, name: str, is_revealed: bool) -> None:
        """Record whether the drive could speak to a parameter."""
        self.revealed[name] = self.revealed.get(name, False) or is_revealed
