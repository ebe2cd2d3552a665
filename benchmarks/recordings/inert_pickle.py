"""Reads a pickled pandas table of strings, without importing or calling anything that it names.

An ordinary unpickler runs whatever code a file asks for, and a downloaded file is not trusted.
"""

import io
import pickle
from collections.abc import Iterator
from typing import Any


class _Inert:
    """The stand-in for every class and function. It only remembers what it was given."""

    # A pickle may make an instance without calling `__init__`.
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self, *arguments: Any) -> '_Inert':
        return _Inert(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type[_Inert]:
        return _Inert


def _lists_of_strings(node: Any) -> Iterator[list[str]]:
    """Yield every list of strings that lies anywhere within an unpickled object."""
    if isinstance(node, _Inert):
        yield from _lists_of_strings((node.arguments, node.state))
    elif isinstance(node, list) and node and isinstance(node[0], str):
        yield node
    elif isinstance(node, list | tuple):
        for item in node:
            yield from _lists_of_strings(item)
    elif isinstance(node, dict):
        yield from _lists_of_strings(tuple(node.values()))


def read_columns(content: bytes, *, known_column: str) -> dict[str, list[str]]:
    """Return the columns of a table that is one block of strings, by their names.

    The longest list in the file holds the cells, one column after another. The list of names is
    the one that has `known_column`.
    """
    lists = list(_lists_of_strings(_InertUnpickler(io.BytesIO(content)).load()))
    names = next((each for each in lists if known_column in each), None)
    if names is None:
        raise ValueError(f'the pickle holds no table with a column {known_column!r}')
    cells = max(lists, key=len)
    rows = len(cells) // len(names)
    return {name: cells[index * rows : (index + 1) * rows] for index, name in enumerate(names)}
