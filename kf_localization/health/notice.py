"""A warning as it is declared and raised: what was seen, what follows, and what to do."""

import enum
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple


class Role(enum.Enum):
    """How a warning bears on the others, so that one cause gives one warning."""

    PLAIN = enum.auto()
    CAUSE = enum.auto()
    """It upsets the whole filter, so symptoms that come with it are not reported."""
    SYMPTOM = enum.auto()
    """It may follow from a cause, and waits for a few seconds in case one is found."""
    ERROR = enum.auto()
    """The node cannot do its work until it is mended."""
    TIMING = enum.auto()
    """An input is late or silent. That is not reported while this process is itself behind."""


class Notice(NamedTuple):
    """One warning. Its strings are templates, filled with the `facts` and the input's `{name}`.

    It reads "observation, consequence. Remedy".
    """

    key: str
    """Identifies the warning: an input's notices with one key replace each other."""
    observation: str
    """What was seen. It is empty for a cause that has been found, but cannot be named yet."""
    consequence: str = ''
    """What the node does about it, as a clause such as "so it is not fused"."""
    remedy: str = ''
    """What the owner can check or change, in whole sentences."""
    role: Role = Role.PLAIN
    facts: Mapping[str, Any] = MappingProxyType({})
    """The values of one case, such as a ratio or a topic."""

    @property
    def cause(self) -> 'Notice':
        """The warning as it is declared, without the facts of one case."""
        return self.about()

    @property
    def text(self) -> str:
        """The template of the whole wording."""
        seen = ', '.join(filter(None, (self.observation, self.consequence)))
        return '. '.join(filter(None, (seen, self.remedy)))

    def about(self, **facts: Any) -> 'Notice':
        """Return the warning for one case."""
        return self._replace(facts=facts)

    def fill(self, template: str, source: str) -> str:
        """Fill one of its templates, for the input that it is about."""
        return template.format(name=source, **self.facts)
