"""The verdict on one run, and the limits that all parts share."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.scoreboard.scoring import Score

MOST_MISLED = 0.02
"""The share of the time in which a healthy run's truth may be beyond five sigma."""
MOST_HEADING_BEYOND = 0.2
"""The share of the time in which the heading may be beyond three sigma."""
MOSTLY_INSIDE = 0.85
"""A run whose truth is inside the 95 % ellipse this often counts as mostly inside."""


class Verdict(NamedTuple):
    """One line of the scoreboard."""

    label: str
    faults: Sequence[str]
    """A word for each way in which the run fails. It passes with none."""
    score: Score | None = None
    """None if the run crashed or never found itself."""
    warnings: Sequence[str] = ()
    heading_bloat: float | None = None
    of_released: float | None = None
    """A recording's RMSE over the last release's."""


def faults_in(checks: Mapping[str, bool]) -> list[str]:
    """Return the words of the checks that found their fault."""
    return [word for word, is_found in checks.items() if is_found]


def without_outages(warnings: Sequence[str]) -> list[str]:
    """Leave out the warning that GPS is silent, for a run in which that is true."""
    return [text for text in warnings if not (text.startswith('gps') and 'no message' in text)]


def read_limits(name: str) -> dict[str, dict[str, Any]]:
    """Return a file of limits/, which has an entry for each recording or drive."""
    path = Path(__file__).parent / 'limits' / f'{name}.json'
    entries: dict[str, dict[str, Any]] = json.loads(path.read_text())
    return entries
