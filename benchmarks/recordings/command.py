"""The command line of `python -m benchmarks.recordings`."""

import argparse
import os
import sys
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks import recordings
from benchmarks.recordings.download import GITHUB, DownloadError, NoConnectionError
from benchmarks.recordings.entry import Entry
from benchmarks.recordings.making import RecordingError, is_made, make

_INTERRUPTED = 130
"""The exit status that shells give a command which Ctrl-C ended."""


def main(catalogue: Mapping[str, Entry], words: Sequence[str] | None = None) -> int:
    """Make or list the recordings that the command line asks for, and return the exit status."""
    arguments = _parse(catalogue, words)
    names = dict.fromkeys(arguments.names or catalogue)
    entries = [catalogue[name] for name in names]
    folder = arguments.out.expanduser()
    if arguments.list:
        for entry in entries:
            print(f'{entry.name}: {"made" if is_made(entry, folder) else "not made"}')
            _describe(entry)
        return 0

    print(f'Making recordings in {folder}')
    try:
        _make_missing(entries, folder, arguments.base_url)
    except NoConnectionError as error:
        _complain(str(error))
    except OSError as error:
        _complain(f'cannot write into {folder} ({error}). Name another folder with --out.')
    except KeyboardInterrupt:
        _complain('interrupted. What is finished is kept; run this again to go on.')
        return _INTERRUPTED

    missing = [entry.name for entry in entries if not is_made(entry, folder)]
    print(f'Recordings ready: {len(entries) - len(missing)} of {len(entries)}.', flush=True)
    if missing:
        _complain(f'not made: {", ".join(missing)}')
        return 1
    if folder.resolve() != recordings.folder().resolve():
        print(
            f'Tests and benchmarks look in {recordings.folder()}. '
            f'To use these recordings, set KF_RECORDINGS={folder.resolve()}'
        )
    return 0


def _parse(catalogue: Mapping[str, Entry], words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog='python -m benchmarks.recordings',
        description='Fetch public recordings at pinned commits, and convert them to ROS 2 bags.',
    )
    parser.add_argument('names', nargs='*', metavar='NAME', help='which ones (default: all)')
    parser.add_argument(
        '--list', action='store_true', help='print their credit and licence, and fetch nothing'
    )
    # Not KF_RECORDINGS, which may name a collection that is shared or someone else's.
    parser.add_argument(
        '--out',
        type=Path,
        default=recordings.cache_folder(),
        metavar='FOLDER',
        help='where to put them (default: %(default)s)',
    )
    parser.add_argument(
        '--base-url',
        default=os.environ.get('KF_RECORDINGS_URL') or GITHUB,
        metavar='URL',
        help='a server or a folder that has each repository as OWNER/NAME '
        f'(default: KF_RECORDINGS_URL if set, and else {GITHUB})',
    )
    arguments = parser.parse_args(words)
    unknown = [name for name in arguments.names if name not in catalogue]
    if unknown:
        parser.error(f'cannot fetch {", ".join(unknown)}; choose from {", ".join(catalogue)}')
    return arguments


def _make_missing(entries: Sequence[Entry], folder: Path, base_url: str) -> None:
    """Make each recording that is not there yet. One that fails does not stop the others."""
    for number, entry in enumerate(entries, start=1):
        heading = f'[{number}/{len(entries)}] {entry.name}'
        if is_made(entry, folder):
            print(f'{heading}: already made', flush=True)
            continue
        print(heading)
        _describe(entry)
        try:
            make(entry, folder, base_url, _report)
        except NoConnectionError:
            raise
        except (DownloadError, RecordingError) as error:
            _complain(f'{entry.name}: {error}')


def _describe(entry: Entry) -> None:
    for text in (entry.summary, f'Credit: {entry.credit}', f'Licence: {entry.licence}'):
        _report('\n    '.join(textwrap.wrap(text, width=95)))


def _report(text: str) -> None:
    print(f'  {text}', flush=True)


def _complain(text: str) -> None:
    print(f'error: {text}', file=sys.stderr, flush=True)
