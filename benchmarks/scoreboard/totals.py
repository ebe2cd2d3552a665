"""Words the scoreboard's lines and totals."""

import statistics
from collections import Counter
from collections.abc import Sequence

from benchmarks.scoreboard.verdict import MOSTLY_INSIDE, Verdict

_WARNING_WIDTH = 150
"""A warning is cut off after so many characters, by which it has named its cause."""


def line_of(verdict: Verdict) -> str:
    """Return a run's figures and its faults. Below one that fails come its warnings."""
    text = f'{verdict.label:26}'
    score = verdict.score
    if score:
        text += f' rmse {score.rmse:7.3f} worst {score.worst:6.2f} inside {score.coverage:4.0%}'
        text += f' misled {score.misled:4.0%} bloat {score.bloat:4.1f}'
    if verdict.of_released is not None:
        text += f' of released {verdict.of_released:4.2f}'
    if not verdict.faults:
        return f'{text} | pass'
    warnings = [f'    {warning[:_WARNING_WIDTH]}' for warning in verdict.warnings]
    return '\n'.join([f'{text} | {" ".join(verdict.faults).upper()}', *warnings])


def totals_of(verdicts: Sequence[Verdict]) -> dict[str, float]:
    """Return a part's totals, with a count for each fault. A run with no score only fails."""
    totals: dict[str, float] = {'runs': len(verdicts)}
    if verdicts:
        totals['pass'] = statistics.mean(not each.faults for each in verdicts)
    scores = [each.score for each in verdicts if each.score]
    if scores:
        totals['mostly inside'] = statistics.mean(s.coverage >= MOSTLY_INSIDE for s in scores)
        totals['median bloat'] = statistics.median(score.bloat for score in scores)
    ratios = [each.of_released for each in verdicts if each.of_released is not None]
    if ratios:
        totals['of released'] = statistics.geometric_mean(ratios)
    totals.update(Counter(fault for each in verdicts for fault in each.faults))
    headings = [each.heading_bloat for each in verdicts if each.heading_bloat is not None]
    if headings:
        totals['median heading bloat'] = statistics.median(headings)
    return totals


def summary_of(title: str, verdicts: Sequence[Verdict]) -> str:
    """Return a part's last line."""
    words = (
        f'{label} {value}' if isinstance(value, int) else f'{label} {value:.3g}'
        for label, value in totals_of(verdicts).items()
    )
    return f'{title}: {"; ".join(words)}'
