"""Makes a recording's folder, so that it appears whole or not at all."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from benchmarks.recordings.download import download
from benchmarks.recordings.entry import Entry
from kf_localization.common.errors import one_line
from kf_localization.common.files import claimed, partial_beside


class RecordingError(Exception):
    """A recording could not be made. The text names the cause."""


def is_made(entry: Entry, folder: Path) -> bool:
    """Tell whether `folder` holds this recording, from its commit and with its parameters."""
    recording = folder / entry.name
    try:
        about = (recording / 'ABOUT.md').read_text(encoding='utf-8')
        owner_yaml = (recording / 'owner.yaml').read_text(encoding='utf-8')
    except (OSError, UnicodeDecodeError):
        return False
    has_bag = all((recording / name).is_file() for name in ('metadata.yaml', f'{entry.name}.mcap'))
    return has_bag and entry.source.commit in about and owner_yaml == entry.owner_yaml()


def make(entry: Entry, folder: Path, base_url: str, report: Callable[[str], None]) -> None:
    """Fetch and convert a recording into `folder`, and tell `report` of each step.

    The work is done in a hidden folder, and the result is renamed into place at the end. If the
    process is killed, the next attempt deletes that hidden folder. Nothing is ever replaced.
    """
    target = folder / entry.name
    if os.path.lexists(target):
        raise RecordingError(
            f'{target} exists, but is not this recording as it is made now. It was left as it '
            'is; move it away or delete it, and run this again.'
        )

    def report_file(path: str, size: int) -> None:
        report(f'Fetched {path} ({size / 1e6:.2f} MB)')

    scratch = partial_beside(target)
    scratch.mkdir()
    try:
        with claimed(scratch):
            report(f'Fetching from {entry.source.url(base_url)}')
            files = download(entry.source, base_url, scratch / 'git', report_file)

            report('Converting')
            try:
                recording = entry.convert(files)
            except ImportError as error:
                raise RecordingError(f'{one_line(error)}; `make setup` installs it') from error

            staged = scratch / entry.name
            recording.write(staged)
            (staged / 'owner.yaml').write_text(entry.owner_yaml(), encoding='utf-8')
            (staged / 'ABOUT.md').write_text(entry.about(), encoding='utf-8')
            _flush(staged)
            staged.rename(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    size = sum(file.stat().st_size for file in target.iterdir())
    report(f'Wrote {len(recording.messages)} messages ({size / 1e6:.2f} MB)')


def _flush(folder: Path) -> None:
    """Put a folder's files on the disk, so that a power cut cannot leave them empty."""
    for file in folder.iterdir():
        with file.open('rb') as stream:
            os.fsync(stream.fileno())
