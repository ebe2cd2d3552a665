"""The scoreboard's arrays and tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""An array of real numbers, or of complex ones where they stand for plane vectors."""
Table = NDArray[np.void]
"""Rows whose columns have the names of trajectory.csv's, as in `table['x']`. `stamp` is in s."""


def table_of(**columns: Any) -> Table:
    """Build a table from columns of equal length."""
    table: Table = np.zeros(len(columns['stamp']), dtype=[(name, float) for name in columns])
    for name, values in columns.items():
        table[name] = values
    return table


def rms(values: Array) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(np.square(values))))
