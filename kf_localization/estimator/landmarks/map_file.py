"""The landmark CSV, as people and spreadsheets save it."""

import csv
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path

from kf_localization.errors import InputError
from kf_localization.estimator.landmarks.map import MAX_SURVEYED, Landmark
from kf_localization.files import read_text

_NEEDED = ('id', 'x', 'y')
_LARGEST = 1e12
_NUMBER = re.compile(r'[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?')


def _column_name(cell: str) -> str:
    return re.sub(r'\s*[(\[]m[)\]]$', '', cell.strip().lstrip('#\ufeff').strip(' "\'').lower())


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:100]):
        for delimiter in ',;\t| ':
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            names = [_column_name(cell) for cell in cells]
            if set(_NEEDED) <= set(names):
                for name in ('id', *Landmark._fields):
                    if names.count(name) > 1:
                        raise InputError(
                            f'{path}, line {number + 1}: two columns are named {name}'
                        )
                return number, delimiter, names
    raise InputError(f'{path}: found no header line with the columns id, x and y')


def _number(column: str, cell: str) -> float:
    text = cell.strip().lstrip("'").replace('\u2212', '-').replace(',', '.')
    if not _NUMBER.fullmatch(text) or not abs(float(text)) < _LARGEST:
        raise ValueError(f'{column} must be a number, not {cell.strip()!r}')
    if column == 'id' and not float(text).is_integer():
        raise ValueError(f'id must be a whole number, not {cell.strip()!r}')
    return float(text)


def _parse_row(names: list[str], cells: list[str]) -> tuple[int, Landmark]:
    if any(cell.strip() for cell in cells[len(names) :]):
        raise ValueError('more values than columns; with decimal commas, separate them by ";"')
    row = dict(zip(names, cells, strict=False))
    identity, x, y = (_number(name, row.get(name, '')) for name in _NEEDED)
    spread = (_number(name, row.get(name, '').strip() or '0') for name in Landmark._fields[2:])
    landmark = Landmark(x, y, *spread)
    check_landmark(landmark)
    return int(identity), landmark


def check_landmark(landmark: Landmark) -> None:
    """Raise a ValueError unless the numbers make a position and a covariance."""
    if not all(abs(value) < _LARGEST for value in landmark):
        raise ValueError('a value is not finite')
    _, _, xx, xy, yy = landmark
    if min(xx, yy) < 0 or abs(xy) > math.sqrt(xx * yy) * 1.0001:
        raise ValueError('var_x, cov_xy and var_y are not a covariance')


def read_map(path: Path) -> dict[int, Landmark]:
    """Read a map; any fault names its line."""
    lines = read_text(path).replace('\0', '').split('\n')
    header, delimiter, names = _find_header(path, lines)
    body = io.StringIO('\n'.join(lines[header + 1 :]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    landmarks: dict[int, Landmark] = {}
    first_seen: dict[int, int] = {}
    try:
        for cells in reader:
            if not any(cell.strip() for cell in cells) or cells[0].lstrip().startswith('#'):
                continue
            identity, landmark = _parse_row(names, cells)
            if identity in landmarks:
                raise ValueError(f'id {identity} is already on line {first_seen[identity]}')
            if len(landmarks) == MAX_SURVEYED:
                raise ValueError(f'more than the limit of {MAX_SURVEYED:,} landmarks')
            landmarks[identity], first_seen[identity] = landmark, header + 1 + reader.line_num
    except (ValueError, csv.Error) as error:
        raise InputError(f'{path}, line {header + 1 + reader.line_num}: {error}') from error
    return landmarks


def format_map(landmarks: Mapping[int, Landmark]) -> str:
    """Write a map that `read_map` reads back exactly."""
    rows = [('id', *Landmark._fields), *((i, *landmarks[i]) for i in sorted(landmarks))]
    return ''.join(','.join(map(str, row)) + '\n' for row in rows)
