"""Prints measured figures beside their targets, as Markdown."""

from collections.abc import Iterable, Sequence


def against(value: float, most: float | None = None, least: float | None = None) -> str:
    """Say what the target is and whether it is met."""
    met = (most is None or value <= most) and (least is None or value >= least)
    target = f'{least:g} to {most:g}' if least and most else f'{most:g}' if most else f'{least:g}+'
    return target if met else f'{target} MISSED'


def print_table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is measured."""
    print(f'\n{title}\n\n| {" | ".join(head)} |\n{"|---" * len(head)}|', flush=True)
    for row in rows:
        cells = (f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)
        print(f'| {" | ".join(cells)} |', flush=True)
