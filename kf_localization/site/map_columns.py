"""Tells from a map's headers which columns hold the landmarks' uncertainty, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

COVARIANCE_FIELDS = ('var_x', 'cov_xy', 'var_y')
"""The fields of a `Landmark` that hold its uncertainty, and the format's own titles for them."""
METRES = {'m': 1.0, 'meter': 1.0, 'metre': 1.0, 'cm': 0.01, 'mm': 0.001}
"""The length of each unit that a title may name."""

# These patterns match a title in lower case, without its spaces and punctuation.
_UNIT = r'(?:in)?(?P<sq>sq|square)?(?P<unit>mm|cm|m|meter|metre)s?(?P<power>2|sq|squared)?'
_SIGMA = r'(?:1?sigma|sig|sd|std|stdd?ev|stddeviation|standarddeviation|standarddev)'
_VARIANCE = rf'(?:var|variance|{_SIGMA}2)'
_COVARIANCE = r'(?:cov|covar|covariance)'

_UNCERTAIN_WORD = re.compile(
    rf'[xy]{{0,2}}({_SIGMA}|{_VARIANCE}|{_COVARIANCE}|uncertainty|unc|accuracy|acc|hacc|precision'
    r'|error|err|stderr|rmse?|hrms|drms|cep|tolerance|tol|deviation|dev|corr|correlation|rho'
    r'|varianz)s?([xy]{0,2}|[hp]|pos)|(sigma|sd|std|var)[en]|[su][xy]|[cpsv](xx|xy|yy)'
)
"""Matches a word which suggests that its column is an uncertainty of some kind."""
_OTHER_AXES = {'z', 'zz', 'xz', 'yz', 'yaw', 'theta', 'heading', 'roll', 'pitch', 'height'}
"""Words which show that a column is not about x or y."""


class Column(NamedTuple):
    """A column of the file that gives a variance or the covariance."""

    position: int
    """Its index in a row."""
    title: str
    metres_per_unit: float = 1.0
    is_sigma: bool = False
    """Whether it holds a standard deviation, which is yet to be squared."""
    has_unit: bool = False
    """Whether the title names a unit."""

    def in_square_metres(self, value: float) -> float:
        """Convert a cell's number."""
        if not self.is_sigma:
            return value * self.metres_per_unit**2
        if value < 0:
            raise ValueError(f'{self.title} must not be negative')
        return (value * self.metres_per_unit) ** 2


class _Spelling(NamedTuple):
    """A family of titles that clearly give one of the `COVARIANCE_FIELDS`."""

    pattern: re.Pattern[str]
    field: str
    is_sigma: bool


def _spelling(pattern: str, field: str, *, is_sigma: bool) -> _Spelling:
    """Return a spelling that may also begin with "position", and end with a unit."""
    return _Spelling(re.compile(rf'(?:pos|position)?(?:{pattern})(?:{_UNIT})?'), field, is_sigma)


def _spellings_of_axis(axis: str) -> list[_Spelling]:
    """Return the spellings of one axis's variance, such as "cov_xx", and of its sigma."""
    squared = f'(?:{_VARIANCE}|{_COVARIANCE})'
    variance = f'{squared}(?:of|in)?{axis}{axis}?|{axis}{axis}?{squared}|{_SIGMA}{axis}2'
    sigma = f'{_SIGMA}(?:of|in)?{axis}|{axis}{_SIGMA}'
    return [
        _spelling(variance, f'var_{axis}', is_sigma=False),
        _spelling(sigma, f'var_{axis}', is_sigma=True),
    ]


_SPELLINGS = [
    *_spellings_of_axis('x'),
    *_spellings_of_axis('y'),
    _spelling(f'{_COVARIANCE}(?:xy|yx)|(?:xy|yx){_COVARIANCE}', 'cov_xy', is_sigma=False),
]


def uncertainty_columns(
    titles: Sequence[str], standard: dict[str, Column]
) -> tuple[dict[str, Column], list[str]]:
    """Return the column of each covariance field that has one, and notes for the user.

    `standard` holds the columns with the format's own titles, which come before other spellings.
    """
    columns = dict(standard)
    taken = {column.position for column in standard.values()}
    unclear_titles = []
    notes = []
    for position, title in enumerate(titles):
        if position in taken:
            continue
        recognised = _recognise(position, title)
        if recognised:
            field, column = recognised
            if field in columns:
                first = columns[field].title
                notes.append(f'{first!r} and {title!r} both give {field}; the first is read')
            else:
                columns[field] = column
        elif _looks_uncertain(title):
            unclear_titles.append(title)

    exact_axes = [axis for axis in 'xy' if f'var_{axis}' not in columns]
    effect = f', so the landmarks are exact in {" and ".join(exact_axes)}' if exact_axes else ''
    remedy = 'Use var_x, cov_xy and var_y in m^2, or sigma_x and sigma_y in m'
    if unclear_titles:
        listed = ', '.join(map(repr, unclear_titles))
        notes.append(
            f'{listed} may be an uncertainty, but is unclear and not read{effect}. {remedy}'
        )
    elif len(exact_axes) == 1:
        notes.append(f'only one axis has an uncertainty{effect}. {remedy}')
    return columns, notes


def _recognise(position: int, title: str) -> tuple[str, Column] | None:
    """Return the field that a title clearly gives and its column, or else None."""
    squashed = ''.join(_words(title))
    for pattern, field, is_sigma in _SPELLINGS:
        match = pattern.fullmatch(squashed)
        if not match:
            continue
        metres_per_unit = METRES[match['unit'] or 'm']
        is_unit_squared = bool(match['sq'] or match['power'])
        # A sigma in m^2 or a variance in cm could be either. But (m) often heads every column.
        is_squared_sigma = is_sigma and is_unit_squared
        is_unsquared_variance = not is_sigma and not is_unit_squared and metres_per_unit != 1
        if is_squared_sigma or is_unsquared_variance:
            return None
        has_unit = bool(match['unit'])
        return field, Column(
            position, title, metres_per_unit, is_sigma=is_sigma, has_unit=has_unit
        )
    return None


def _looks_uncertain(title: str) -> bool:
    """Tell whether a title suggests an uncertainty of x or y."""
    words = _words(title)
    return _OTHER_AXES.isdisjoint(words) and any(map(_UNCERTAIN_WORD.fullmatch, words))


def _words(title: str) -> list[str]:
    """Split a title into words and numbers in lower case, with its symbols spelt out."""
    text = unicodedata.normalize('NFKC', title)
    text = re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', text).lower()  # Words may be joined in camelCase.
    text = text.replace('\N{GREEK SMALL LETTER SIGMA}', 'sigma')
    text = text.replace('\N{PLUS-MINUS SIGN}', ' tol ').replace('+/-', ' tol ')
    return re.findall(r'[^\W\d_]+|\d+|%', text)
