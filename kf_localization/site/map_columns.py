"""Tells from a map's headers which columns hold the landmarks' uncertainty, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

SPREAD = ('var_x', 'cov_xy', 'var_y')
METRES = {'m': 1.0, 'meter': 1.0, 'metre': 1.0, 'cm': 0.01, 'mm': 0.001}
_UNIT = r'(?:in)?(?P<sq>sq|square)?(?P<unit>mm|cm|m|meter|metre)s?(?P<power>2|sq|squared)?'
_SIGMA = r'(?:1?sigma|sig|sd|std|stdd?ev|stddeviation|standarddeviation|standarddev)'
_VARIANCE = rf'(?:var|variance|{_SIGMA}2)'
_COVARIANCE = r'(?:cov|covar|covariance)'
_SPELLINGS = [
    (re.compile(rf'(?:pos|position)?(?:{pattern})(?:{_UNIT})?'), field, is_sigma)
    for pattern, field, is_sigma in (
        *(
            spelling
            for a in 'xy'
            for kind in [f'(?:{_VARIANCE}|{_COVARIANCE})']
            for spelling in (
                (f'{kind}(?:of|in)?{a}{a}?|{a}{a}?{kind}|{_SIGMA}{a}2', f'var_{a}', False),
                (f'{_SIGMA}(?:of|in)?{a}|{a}{_SIGMA}', f'var_{a}', True),
            )
        ),
        (f'{_COVARIANCE}(?:xy|yx)|(?:xy|yx){_COVARIANCE}', 'cov_xy', False),
    )
]
_UNCERTAIN = re.compile(
    rf'[xy]{{0,2}}({_SIGMA}|{_VARIANCE}|{_COVARIANCE}|uncertainty|unc|accuracy|acc|hacc|precision'
    r'|error|err|stderr|rmse?|hrms|drms|cep|tolerance|tol|deviation|dev|corr|correlation|rho'
    r'|varianz)s?([xy]{0,2}|[hp]|pos)|(sigma|sd|std|var)[en]|[su][xy]|[cpsv](xx|xy|yy)'
)
_OTHER_AXES = {'z', 'zz', 'xz', 'yz', 'yaw', 'theta', 'heading', 'roll', 'pitch', 'height'}


class Column(NamedTuple):
    """Where a variance or the covariance comes from."""

    position: int
    title: str
    scale: float = 1.0
    is_sigma: bool = False
    has_unit: bool = False

    def in_square_metres(self, value: float) -> float:
        """Convert a cell's number."""
        if not self.is_sigma:
            return value * self.scale**2
        if value < 0:
            raise ValueError(f'{self.title} must not be negative')
        return (value * self.scale) ** 2


def _words(title: str) -> list[str]:
    text = unicodedata.normalize('NFKC', title)
    text = re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', text).lower()
    text = text.replace('\N{GREEK SMALL LETTER SIGMA}', 'sigma').replace(
        '\N{PLUS-MINUS SIGN}', ' tol '
    )
    return re.findall(r'[^\W\d_]+|\d+|%', text.replace('+/-', ' tol '))


def _recognise(position: int, title: str) -> tuple[str, Column] | None:
    squashed = ''.join(_words(title))
    for pattern, field, is_sigma in _SPELLINGS:
        if match := pattern.fullmatch(squashed):
            scale, squared = METRES[match['unit'] or 'm'], bool(match['sq'] or match['power'])
            # A sigma in m^2 or a variance in cm could be either; (m) often heads every column.
            if squared if is_sigma else not squared and scale != 1:
                return None
            return field, Column(position, title, scale, is_sigma, bool(match['unit']))
    return None


def _looks_uncertain(title: str) -> bool:
    words = _words(title)
    return not _OTHER_AXES.intersection(words) and any(map(_UNCERTAIN.fullmatch, words))


def spread_columns(
    titles: Sequence[str], exact: dict[str, Column]
) -> tuple[dict[str, Column], list[str]]:
    """Add the other spellings to the `exact` ones; also return what the user should know."""
    columns, unclear, doubts = dict(exact), [], []
    taken = {column.position for column in exact.values()}
    for position, title in enumerate(titles):
        if position in taken:
            continue
        if found := _recognise(position, title):
            field, column = found
            if (used := columns.setdefault(field, column)) is not column:
                doubts.append(f'{used.title!r} and {title!r} both give {field}; the first is read')
        elif _looks_uncertain(title):
            unclear.append(title)
    exact_axes = [field[-1] for field in ('var_x', 'var_y') if field not in columns]
    effect = f', so the landmarks are exact in {" and ".join(exact_axes)}' if exact_axes else ''
    remedy = 'Use var_x, cov_xy and var_y in m^2, or sigma_x and sigma_y in m'
    if unclear:
        listed = ', '.join(map(repr, unclear))
        doubts.append(
            f'{listed} may be an uncertainty, but is unclear and not read{effect}. {remedy}'
        )
    elif len(exact_axes) == 1:
        doubts.append(f'only one axis has an uncertainty{effect}. {remedy}')
    return columns, doubts
