"""Prints measured figures beside their targets, as Markdown."""

from collections.abc import Iterable, Sequence

Row = Sequence[object]
"""The cells of one row. A float is printed to three digits."""


def marked(text: str, is_met: bool) -> str:
    """Mark a cell whose target is missed."""
    return text if is_met else f'{text} MISSED'


def against(value: float, most: float | None = None, least: float | None = None) -> str:
    """Say what the target is and whether it is met."""
    if least is None:
        target = f'{most:g}'
    elif most is None:
        target = f'{least:g}+'
    else:
        target = f'{least:g} to {most:g}'
    return marked(target, (most is None or value <= most) and (least is None or value >= least))


def print_table(title: str, head: Sequence[str], rows: Iterable[Row]) -> None:
    """Print each row as soon as it is measured. A table with no rows is left out."""
    for index, row in enumerate(rows):
        if index == 0:
            print(f'\n{title}\n\n| {" | ".join(head)} |\n{"|---" * len(head)}|')
        cells = (f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)
        print(f'| {" | ".join(cells)} |', flush=True)
