"""What is known of a public recording before it is fetched."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from benchmarks.recordings.download import Files, Source

if TYPE_CHECKING:
    from benchmarks.bag_writer import Recording

NO_LICENCE = 'No licence is stated. Ask the authors before you pass this recording on.'

_OWNERS = Path(__file__).parent / 'owners'


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A public recording: where it is, whose it is, and how it becomes a bag."""

    name: str
    """The name of its folder, and of its parameter file in `owners/`."""
    summary: str
    """A sentence on the robot and its drive."""
    credit: str
    """Who recorded it, and whose copy this is."""
    licence: str
    """The terms that its source states, or `NO_LICENCE`."""
    notes: str
    """What a user of the bag must know, as a Markdown list, which may be indented."""
    source: Source
    convert: Callable[[Files], 'Recording']
    """Turns the files of `source` into messages."""

    def owner_yaml(self) -> str:
        """Return its parameter file, which holds what its owner would know, and no noises."""
        return (_OWNERS / f'{self.name}.yaml').read_text(encoding='utf-8')

    def about(self) -> str:
        """Return the ABOUT.md that keeps its credit and licence with the bag."""
        paragraphs = [
            f'# {self.name}',
            textwrap.fill(self.summary, width=99),
            textwrap.fill(f'**Credit:** {self.credit}', width=99),
            textwrap.fill(f'**Licence:** {self.licence}', width=99),
            '## Notes',
            inspect.cleandoc(self.notes),
            '## Source',
            f'This bag was converted from these files of {self.source.url()}\n'
            f'at commit `{self.source.commit}`:',
            '\n'.join(f'- `{path}`' for path in self.source.paths),
        ]
        return '\n\n'.join(paragraphs) + '\n'
