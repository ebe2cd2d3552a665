"""`kfloc import`: converts, checks, and only then writes."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.common.files import refuse_overwrite, write_text
from kf_localization.offline.importing import general
from kf_localization.offline.importing.inputs import read_inputs
from kf_localization.offline.importing.leftovers import note_leftovers
from kf_localization.offline.importing.originals import Setup, read_setup
from kf_localization.offline.importing.result import Result, printable
from kf_localization.offline.importing.roles import assign_roles
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.parameter_file import format_parameter_file

_WIDTH = 97
"""The characters in a line of notes, which make 99 with a comment's mark."""


def import_parameter_files(paths: Sequence[Path], out: Path, force: bool = False) -> str:
    """Write our parameter file, and return what the user must know."""
    refuse_overwrite([out], paths)
    if out.exists() and not force:
        raise InputError(f'{out} exists and may hold your own work; pass --force to replace it')
    result, names = _convert(read_setup(paths)), ', '.join(path.name for path in paths)
    if result.values['drive.type'] == 'none' and not result.sensors:
        raise InputError(printable(f'{names}: no input can be used. {" ".join(result.dropped)}'))
    try:
        doubts = build_settings(result.values).doubts
    except InputError as error:
        raise InputError(f'{names} cannot be converted: {error}') from error
    result.to_check += (f'{doubt}.' for doubt in doubts)
    notes = [line for title, each in result.notes() for line in ('', title, *_bullets(each))]
    header = '\n'.join([printable(f'Converted by kfloc import from {names}.'), *notes])
    write_text(out, format_parameter_file(result.values, result.comments, header))
    drive, sensors = result.values['drive.type'], ', '.join(result.sensors) or 'none'
    return '\n'.join([f'Wrote {out}: drive {drive}; sensors {sensors}.', *notes])


def _convert(setup: Setup) -> Result:
    result = Result()
    general.add_frames_and_rates(setup, result)
    assign_roles(read_inputs(setup, result), setup, result)
    general.add_transforms(setup, result)
    general.add_start(setup, result)
    general.note_outputs(setup, result)
    general.note_lifecycle(setup, result)
    note_leftovers(setup, result)
    return result


def _bullets(notes: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, '- ', '  ', break_long_words=False)
    return [line for note in notes for line in wrapper.wrap(note)]
