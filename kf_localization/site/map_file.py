"""The landmark CSV, as people and spreadsheets save it."""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from kf_localization.common.errors import InputError
from kf_localization.common.files import read_text
from kf_localization.models.planar import Point
from kf_localization.site.landmark_map import MAX_SURVEYED, Landmark
from kf_localization.site.map_columns import METRES, SPREAD, Column, spread_columns

_NEEDED = ('id', 'x', 'y')
_LARGEST = 1e12
_NUMBER = re.compile(r'[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?')
_POSITION = re.compile(rf'(?P<axis>[xyz])[ _/(\[]+(in[ _])?(?P<unit>{"|".join(METRES)})s? ?[)\]]?')
_UNIT = re.compile(r'[(\[][cm]?m(\^?2|\u00b2)?[)\]]')


class Beacons(NamedTuple):
    """A map with heights, by id."""

    places: dict[int, Landmark]
    heights: dict[int, float]


def _column_name(cell: str) -> str:
    text = cell.strip().lstrip('#\ufeff').strip(' "\'').lower()
    position = _POSITION.fullmatch(text)
    return position['axis'] if position else re.sub(r'\s*[(\[]m[)\]]$', '', text)


def _metres_in(title: str) -> float:
    """Return the length of the unit that the title of a coordinate names."""
    position = _POSITION.fullmatch(title.strip().lstrip('#\ufeff').strip(' "\'').lower())
    return METRES[position['unit']] if position else 1.0


def _titles(line: str, delimiter: str) -> list[str]:
    titles: list[str] = []
    for cell in next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []):
        if delimiter == ' ' and titles and _UNIT.fullmatch(cell):
            titles[-1] += f' {cell}'  # A unit, and no column of its own.
        else:
            titles.append(cell.strip())
    return titles


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:100]):
        for delimiter in ',;\t| ':
            titles = _titles(line, delimiter)
            names = [_column_name(title) for title in titles]
            if set(_NEEDED) <= set(names):
                for name in ('id', *Landmark._fields):
                    if names.count(name) > 1:
                        raise InputError(
                            f'{path}, line {number + 1}: two columns are named {name}'
                        )
                return number, delimiter, titles
    raise InputError(f'{path}: found no header line with the columns id, x and y')


def _number(column: str, cell: str) -> float:
    text = cell.strip().lstrip("'").replace('\u2212', '-').replace(',', '.')
    if not _NUMBER.fullmatch(text) or not abs(float(text)) < _LARGEST:
        raise ValueError(f'{column} must be a number, not {cell.strip()!r}')
    if column == 'id' and not float(text).is_integer():
        raise ValueError(f'id must be a whole number, not {cell.strip()!r}')
    return float(text)


def _may_be_grouped(cell: str, delimiter: str) -> bool:
    """Tell whether a cell such as 4,500 has a mark that is not surely its file's decimal one."""
    match = re.fullmatch(r'[+-]?[1-9]\d{0,2}([.,])\d{3}', cell.strip())
    return match is not None and (delimiter, match[1]) not in ((',', '.'), (';', ','))


def _parse_row(
    names: list[str], units: Point, spread: Mapping[str, Column], cells: list[str]
) -> tuple[int, Landmark]:
    if any(cell.strip() for cell in cells[len(names) :]):
        raise ValueError('more values than columns; with decimal commas, separate them by ";"')
    row = dict(zip(names, cells, strict=False))
    identity, x, y = (_number(name, row.get(name, '')) for name in _NEEDED)
    values = dict.fromkeys(SPREAD, 0.0)
    for field, column in spread.items():
        if column.position < len(cells) and (cell := cells[column.position].strip()):
            values[field] = column.in_square_metres(_number(column.title, cell))
    landmark = Landmark(x * units[0], y * units[1], **values)
    check_landmark(landmark)
    return int(identity), landmark


def check_landmark(landmark: Landmark) -> None:
    """Raise a ValueError unless the numbers make a position and a covariance."""
    if not all(abs(value) < _LARGEST for value in landmark):
        raise ValueError('a value is not finite')
    _, _, xx, xy, yy = landmark
    if min(xx, yy) < 0 or abs(xy) > math.sqrt(xx * yy) * 1.0001:
        raise ValueError('var_x, cov_xy and var_y are not a covariance')


def read_map(path: Path, warn: Callable[[str], None] = warnings.warn) -> dict[int, Landmark]:
    """Read a map; any fault names its line. `warn` hears of uncertainties that were not read."""
    return _read(path, warn, with_heights=False)[0]


def read_beacons(path: Path, warn: Callable[[str], None] = warnings.warn) -> Beacons:
    """Read a map, and the heights of the rows that have a `z`."""
    return _read(path, warn, with_heights=True)


def _read(path: Path, warn: Callable[[str], None], with_heights: bool) -> Beacons:
    lines = read_text(path).replace('\0', '').split('\n')
    header, delimiter, titles = _find_header(path, lines)
    names = [_column_name(title) for title in titles]
    exact = {field: Column(names.index(field), field) for field in SPREAD if field in names}
    spread, doubts = spread_columns(titles, exact)
    units = _metres_in(titles[names.index('x')]), _metres_in(titles[names.index('y')])
    bare = [repr(each.title) for each in spread.values() if not each.has_unit]
    if units != (1.0, 1.0) and bare:
        text = 'the positions are converted to metres, but these name no unit, so are metres'
        doubts.append(f'{text}: {", ".join(bare)}')
    unread: list[str] = []
    grouped = ''
    body = io.StringIO('\n'.join(lines[header + 1 :]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    landmarks: dict[int, Landmark] = {}
    first_seen: dict[int, int] = {}
    heights: dict[int, float] = {}
    try:
        for cells in reader:
            if not any(cell.strip() for cell in cells) or cells[0].lstrip().startswith('#'):
                continue
            try:
                identity, landmark = _parse_row(names, units, spread, cells)
            except ValueError as error:  # Only the format's own columns may refuse a map.
                identity, landmark = _parse_row(names, units, exact, cells)
                unread.append(f'line {header + 1 + reader.line_num}: {error}')
            if units != (1.0, 1.0) and not grouped:
                grouped = next((c.strip() for c in cells if _may_be_grouped(c, delimiter)), '')
            if identity in landmarks:
                raise ValueError(f'id {identity} is already on line {first_seen[identity]}')
            if len(landmarks) == MAX_SURVEYED:
                raise ValueError(f'more than the limit of {MAX_SURVEYED:,} landmarks')
            landmarks[identity], first_seen[identity] = landmark, header + 1 + reader.line_num
            if with_heights and (z := dict(zip(names, cells, strict=False)).get('z', '').strip()):
                heights[identity] = _number('z', z) * _metres_in(titles[names.index('z')])
    except (ValueError, csv.Error) as error:
        raise InputError(f'{path}, line {header + 1 + reader.line_num}: {error}') from error
    if grouped:
        doubts.append(
            f'{grouped!r} is read with decimals. If that mark is for thousands, remove it'
        )
    for doubt in doubts:
        warn(f'{path}, line {header + 1}: {doubt}')
    if unread:
        others = ', '.join(repr(each.title) for f, each in spread.items() if f not in exact)
        rows = f'this row and {len(unread) - 1} more' if unread[1:] else 'this row'
        warn(f'{path}, {unread[0]}; {rows} went without the uncertainty in {others}')
    return Beacons(landmarks, heights)


def format_map(landmarks: Mapping[int, Landmark]) -> str:
    """Write a map that `read_map` reads back exactly."""
    rows = [('id', *Landmark._fields), *((i, *landmarks[i]) for i in sorted(landmarks))]
    return ''.join(','.join(map(str, row)) + '\n' for row in rows)
