"""How a parameter is declared on a dataclass, and how a value for it is checked."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args, get_origin

from kf_localization.common.errors import InputError

ANY_ANGLE = -6.3, 6.3
"""The bounds of an angle: a whole turn either way, rad."""
ANGLE_ERROR = 1e-5, 3.2
"""The bounds of an angle's standard deviation, rad."""
TINY = 1e-5
"""The least standard deviation of anything that is learned. Zero would hold it."""
POSITION_ERROR = 1e-4, 1e3
"""The bounds of a position's standard deviation, m."""
ANY_LENGTH = 1e-3, 50.0
"""The bounds of a length in a robot's geometry, m."""
ANY_MOUNT = -100.0, 100.0
"""The bounds of a sensor's place on the robot, m."""
ANY_GEARING = -1e6, 1e6
"""The bounds of a factor that converts units."""
ANY_CORRECTION = 0.1, 10.0
"""The bounds of a factor that corrects a scale."""


class Declaration(NamedTuple):
    """What is known about one parameter."""

    kind: type
    default: Any
    help: str
    low: float
    high: float
    choices: tuple[str, ...]
    live: bool
    """Whether it may change while the node runs."""
    is_calibrated: bool
    """Whether the calibration is learned on top of it, and so holds for this value only."""

    def is_unset(self, value: Any) -> bool:
        """Tell whether a value means none. `ros2 param load` sends a null as the word None."""
        return value is None or (self.default in (None, ()) and value == 'None')

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as this parameter's type, or raise an error that names the parameter."""
        if self.kind is tuple:
            names = [value] if isinstance(value, str) else value
            if not isinstance(names, (list, tuple)) or not all(isinstance(n, str) for n in names):
                raise InputError(f'{name} must be a list of names, not {value!r}')
            # ROS cannot type an empty list, so people write [''].
            return tuple(filter(None, names))
        if self.kind in (float, int):
            return self._check_number(name, value)
        if not isinstance(value, self.kind):
            wanted = 'true or false' if self.kind is bool else 'text'
            raise InputError(f'{name} must be {wanted}, not {value!r}')
        if self.choices and value not in self.choices:
            raise InputError(f'{name} must be one of {", ".join(self.choices)}, not {value!r}')
        return value

    def _check_number(self, name: str, value: Any) -> float:
        try:
            # YAML 1.1 takes 1e-3 for text, where ROS takes it for a number.
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            wanted = 'a whole number' if self.kind is int else 'a finite number'
            raise InputError(f'{name} must be {wanted}, not {value!r}')
        if not self.low <= number <= self.high:
            raise InputError(f'{name} must lie in [{self.low:g}, {self.high:g}], not {value}')
        return int(number) if self.kind is int else number


def parameter(
    default: Any,
    text: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    choices: tuple[str, ...] = (),
    live: bool = False,
    calibrated: bool = False,
) -> Any:
    """Declare a dataclass field as a parameter. A default of None means unset."""
    about = text, low, high, choices, live, calibrated
    return dataclasses.field(default=default, metadata={'about': about})


def group(section: Any) -> Any:
    """Declare a dataclass field as a group of parameters under the field's name."""
    return dataclasses.field(default_factory=section, metadata={'group': True})


class Slot(NamedTuple):
    """A parameter of one particular settings object."""

    owner: Any
    attribute: str
    declaration: Declaration

    @property
    def value(self) -> Any:
        """The present value."""
        return getattr(self.owner, self.attribute)

    def set(self, name: str, value: Any) -> None:
        """Check and store a value."""
        setattr(self.owner, self.attribute, self.declaration.check(name, value))


def slots_of(section: Any, prefix: str = '') -> Iterator[tuple[str, Slot]]:
    """List a settings object's parameters by their full dotted names."""
    for field in dataclasses.fields(section):
        if 'group' in field.metadata:
            yield from slots_of(getattr(section, field.name), f'{prefix}{field.name}.')
        elif 'about' in field.metadata:
            # `tuple[str, ...]` is a tuple, and `float | None` a float that may be unset.
            kind: Any = field.type
            if get_args(kind):
                kind = tuple if get_origin(kind) is tuple else get_args(kind)[0]
            declaration = Declaration(kind, field.default, *field.metadata['about'])
            yield prefix + field.name, Slot(section, field.name, declaration)
