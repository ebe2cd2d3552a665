"""Reads and writes the landmark CSV, in the forms in which people and spreadsheets save it."""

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
from kf_localization.site.landmark_map import MAX_SURVEYED, Landmark
from kf_localization.site.map_columns import COVARIANCE_FIELDS, METRES, Column, uncertainty_columns

_NEEDED_COLUMNS = ('id', 'x', 'y')
_DELIMITERS = ',;\t| '
"""The characters that may separate the columns, in the order in which they are tried."""
_HEADER_WITHIN = 100
"""The header is looked for in this many lines, since a title or notes may come before it."""
_LONGEST_HEADER = 10_000
"""Only this many characters of a line are tried as a header, in case the file is no CSV at all."""
_LARGEST = 1e12
"""No id, coordinate or variance is this large."""
_CORRELATION_LIMIT = 1.0001
"""The largest correlation of x and y, which leaves room for the rounding in a file."""

_NUMBER = re.compile(r'[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?')
_COORDINATE_WITH_UNIT = re.compile(
    rf'(?P<axis>[xyz])[ _/(\[]+(in[ _])?(?P<unit>{"|".join(METRES)})s? ?[)\]]?'
)
"""Matches a title such as "x (mm)" or "y_in_cm"."""
_LONE_UNIT = re.compile(r'[(\[][cm]?m(\^?2|\u00b2)?[)\]]')
"""Matches a unit in brackets, such as "(m^2)"."""


class Beacons(NamedTuple):
    """A map with heights."""

    places: dict[int, Landmark]
    """The beacons, by id."""
    heights: dict[int, float]
    """The z in the map of those that have one, m."""


def read_map(path: Path, warn: Callable[[str], None] = warnings.warn) -> dict[int, Landmark]:
    """Read a map; any fault names its line. `warn` hears of uncertainties that were not read."""
    return _read(path, warn, with_heights=False).places


def read_beacons(path: Path, warn: Callable[[str], None] = warnings.warn) -> Beacons:
    """Read a map, and the heights of the rows that have a `z`."""
    return _read(path, warn, with_heights=True)


def format_map(landmarks: Mapping[int, Landmark]) -> str:
    """Write a map that `read_map` reads back exactly."""
    header = ('id', *Landmark._fields)
    rows = [(identity, *landmarks[identity]) for identity in sorted(landmarks)]
    return ''.join(','.join(map(str, row)) + '\n' for row in [header, *rows])


def check_landmark(landmark: Landmark) -> None:
    """Raise a ValueError unless the numbers make a position and a covariance."""
    if not all(abs(value) < _LARGEST for value in landmark):
        raise ValueError('a value is not finite')
    _, _, xx, xy, yy = landmark
    if min(xx, yy) < 0 or abs(xy) > math.sqrt(xx * yy) * _CORRELATION_LIMIT:
        raise ValueError('var_x, cov_xy and var_y are not a covariance')


class _Header:
    """A file's header line, which says how to read the rows."""

    def __init__(self, line_number: int, delimiter: str, titles: list[str]) -> None:
        self.line_number = line_number
        self.delimiter = delimiter
        self._names = [_column_name(title) for title in titles]
        self._metres_per_unit = {
            axis: _metres_per_unit(titles[self._names.index(axis)])
            for axis in 'xyz'
            if axis in self._names
        }
        self.converts_positions = (
            self._metres_per_unit['x'] != 1 or self._metres_per_unit['y'] != 1
        )
        self.standard_columns = {
            field: Column(self._names.index(field), field)
            for field in COVARIANCE_FIELDS
            if field in self._names
        }
        """The columns of the covariance that have the format's own titles, by field."""
        self.all_columns, self.notes = uncertainty_columns(titles, self.standard_columns)
        """Those together with the other spellings, and what the user should know about them."""
        unitless = [repr(each.title) for each in self.all_columns.values() if not each.has_unit]
        if self.converts_positions and unitless:
            text = 'the positions are converted to metres, but these name no unit, so are metres'
            self.notes.append(f'{text}: {", ".join(unitless)}')

    def landmark(self, cells: list[str], columns: Mapping[str, Column]) -> tuple[int, Landmark]:
        """Return a row's id and its landmark, whose covariance is read from `columns`."""
        if any(cell.strip() for cell in cells[len(self._names) :]):
            raise ValueError('more values than columns; with decimal commas, separate them by ";"')
        row = dict(zip(self._names, cells, strict=False))
        identity, x, y = (_number(name, row.get(name, '')) for name in _NEEDED_COLUMNS)
        covariance = {}
        for field, column in columns.items():
            cell = cells[column.position].strip() if column.position < len(cells) else ''
            if cell:
                covariance[field] = column.in_square_metres(_number(column.title, cell))
        units = self._metres_per_unit
        landmark = Landmark(x * units['x'], y * units['y'], **covariance)
        check_landmark(landmark)
        return int(identity), landmark

    def height(self, cells: list[str]) -> float | None:
        """Return a row's z in metres, if it has one."""
        cell = dict(zip(self._names, cells, strict=False)).get('z', '').strip()
        return _number('z', cell) * self._metres_per_unit['z'] if cell else None


class _Rows:
    """Gathers a file's rows, and what the user should know about them."""

    def __init__(self, header: _Header, with_heights: bool) -> None:
        self._header = header
        self._with_heights = with_heights
        self.beacons = Beacons(places={}, heights={})
        self._line_of_id: dict[int, int] = {}
        self._unread: list[str] = []
        """For each row that went without its uncertainty, the line and the fault."""
        self._maybe_thousands = ''
        """The first cell whose decimal mark may be one for thousands."""

    def add(self, cells: list[str], line_number: int) -> None:
        """Take one row, or raise a ValueError."""
        header = self._header
        try:
            identity, landmark = header.landmark(cells, header.all_columns)
        except ValueError as error:  # Only the format's own columns may refuse a map.
            identity, landmark = header.landmark(cells, header.standard_columns)
            self._unread.append(f'line {line_number}: {error}')
        if header.converts_positions and not self._maybe_thousands:
            ambiguous = (
                cell.strip() for cell in cells if _may_be_thousands(cell, header.delimiter)
            )
            self._maybe_thousands = next(ambiguous, '')

        if identity in self._line_of_id:
            raise ValueError(f'id {identity} is already on line {self._line_of_id[identity]}')
        if len(self._line_of_id) == MAX_SURVEYED:
            raise ValueError(f'more than the limit of {MAX_SURVEYED:,} landmarks')
        self._line_of_id[identity] = line_number
        self.beacons.places[identity] = landmark
        height = header.height(cells) if self._with_heights else None
        if height is not None:
            self.beacons.heights[identity] = height

    def notes(self) -> list[str]:
        """Return what the user should know about the file, each note beginning with its line."""
        header = self._header
        notes = [f'line {header.line_number}: {note}' for note in header.notes]
        if self._maybe_thousands:
            notes.append(
                f'line {header.line_number}: {self._maybe_thousands!r} is read with decimals.'
                ' If that mark is for thousands, remove it'
            )
        if self._unread:
            first, *further = self._unread
            rows = f'this row and {len(further)} more' if further else 'this row'
            titles = ', '.join(
                repr(column.title)
                for field, column in header.all_columns.items()
                if field not in header.standard_columns
            )
            notes.append(f'{first}; {rows} went without the uncertainty in {titles}')
        return notes


def _read(path: Path, warn: Callable[[str], None], with_heights: bool) -> Beacons:
    # Before Python 3.11, the csv module refuses a line with a NUL.
    lines = read_text(path).replace('\0', '').split('\n')
    header = _find_header(path, lines)
    rows = _Rows(header, with_heights)
    body = io.StringIO('\n'.join(lines[header.line_number :]))
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            is_blank = not any(cell.strip() for cell in cells)
            if not is_blank and not cells[0].lstrip().startswith('#'):
                rows.add(cells, header.line_number + reader.line_num)
    except (ValueError, csv.Error) as error:
        line_number = header.line_number + reader.line_num
        raise InputError(f'{path}, line {line_number}: {error}') from error
    for note in rows.notes():
        warn(f'{path}, {note}')
    return rows.beacons


def _find_header(path: Path, lines: list[str]) -> _Header:
    """Return the first line that some delimiter splits into titles with id, x and y among them."""
    for line_number, line in enumerate(lines[:_HEADER_WITHIN], start=1):
        for delimiter in _DELIMITERS:
            titles = _titles(line, delimiter)
            names = [_column_name(title) for title in titles]
            if not set(_NEEDED_COLUMNS) <= set(names):
                continue
            for name in ('id', *Landmark._fields):
                if names.count(name) > 1:
                    raise InputError(f'{path}, line {line_number}: two columns are named {name}')
            return _Header(line_number, delimiter, titles)
    raise InputError(f'{path}: found no header line with the columns id, x and y')


def _titles(line: str, delimiter: str) -> list[str]:
    """Split a line into the titles of its columns."""
    reader = csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True)
    titles: list[str] = []
    for cell in next(reader, []):
        if delimiter == ' ' and titles and _LONE_UNIT.fullmatch(cell):
            titles[-1] += f' {cell}'  # A unit, and no column of its own.
        else:
            titles.append(cell.strip())
    return titles


def _plain(title: str) -> str:
    """Return a title in lower case, without quotes, a comment sign or a byte order mark."""
    return title.strip().lstrip('#\ufeff').strip(' "\'').lower()


def _column_name(title: str) -> str:
    """Return a title without a coordinate's unit, or any other column's "(m)"."""
    text = _plain(title)
    coordinate = _COORDINATE_WITH_UNIT.fullmatch(text)
    return coordinate['axis'] if coordinate else re.sub(r'\s*[(\[]m[)\]]$', '', text)


def _metres_per_unit(title: str) -> float:
    """Return the length of the unit that the title of a coordinate names."""
    coordinate = _COORDINATE_WITH_UNIT.fullmatch(_plain(title))
    return METRES[coordinate['unit']] if coordinate else 1.0


def _number(column: str, cell: str) -> float:
    """Read a number, which may have a spreadsheet's apostrophe, minus sign or decimal comma."""
    text = cell.strip().lstrip("'").replace('\u2212', '-').replace(',', '.')
    if not _NUMBER.fullmatch(text) or not abs(float(text)) < _LARGEST:
        raise ValueError(f'{column} must be a number, not {cell.strip()!r}')
    if column == 'id' and not float(text).is_integer():
        raise ValueError(f'id must be a whole number, not {cell.strip()!r}')
    return float(text)


def _may_be_thousands(cell: str, delimiter: str) -> bool:
    """Tell whether a cell such as 4,500 has a mark that is not surely its file's decimal one."""
    match = re.fullmatch(r'[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}', cell.strip())
    usual_decimal_mark = {',': '.', ';': ','}.get(delimiter)
    return match is not None and match['mark'] != usual_decimal_mark
