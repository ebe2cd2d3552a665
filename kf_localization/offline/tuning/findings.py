"""What tuning has found so far."""

from typing import Any

from kf_localization.parameters.schema import Settings


class Findings:
    """Changes to the given settings, and which parameters the data could speak to."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._slots = settings, settings.slots()
        self.changes: dict[str, float] = {}
        self.revealed: set[str] = set()

    def given(self, name: str) -> Any:
        """Return a value as it was before tuning."""
        return self._slots[name].value

    def value(self, name: str) -> float:
        """Return a value as it stands."""
        return float(self.changes.get(name, self.given(name)))

    def clipped(self, name: str, value: float) -> float:
        """Bring a value into the parameter's range."""
        declaration = self._slots[name].declaration
        return float(min(max(value, declaration.low), declaration.high))
