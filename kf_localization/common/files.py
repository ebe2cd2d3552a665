"""Finding, decoding and safely writing the user's files."""

import codecs
import glob
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from kf_localization.common.errors import InputError

_MAX_TEXT_BYTES = 64 * 2**20
"""No map or parameter file is larger; a bag that is given by mistake is."""
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)


def share_directory(package: str = 'kf_localization') -> Path:
    """Find a package's data files, with or without a ROS installation."""
    checkout = Path(__file__).resolve().parents[2]
    if package == 'kf_localization' and (checkout / 'package.xml').is_file():
        return checkout
    prefixes = [*os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep), sys.prefix]
    for prefix in (*filter(None, prefixes), *map(str, checkout.parents)):
        if (Path(prefix) / 'share' / package).is_dir():
            return Path(prefix) / 'share' / package
    raise InputError(f"package '{package}' was not found; source the workspace that holds it")


def resolve_path(text: str, folder: Path | None) -> Path:
    """Resolve `package://`, `~`, and a path relative to `folder`."""
    if text.startswith('package://'):
        package, _, rest = text.removeprefix('package://').partition('/')
        return share_directory(package) / rest
    return ((folder or Path()) / os.path.expanduser(text.removeprefix('file://'))).absolute()


def read_text(path: Path) -> str:
    """Read text in whichever encoding an editor or a spreadsheet gave it."""
    try:
        with path.open('rb') as stream:  # A device or a pipe has no size, and may never end.
            data = stream.read(_MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f'{path}: cannot be read ({error.strerror})') from error
    if len(data) > _MAX_TEXT_BYTES:
        raise InputError(f'{path}: larger than the limit of {_MAX_TEXT_BYTES >> 20} MiB')
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b'\0' in data[:2]:
        encoding = 'utf-16-le' if data[0] else 'utf-16-be'
    try:
        text = data.decode(encoding or 'utf-8-sig')
    except UnicodeDecodeError:
        # A legacy code page. The names and numbers that matter here are ASCII in all of them.
        text = data.decode('cp1252', errors='replace')
    return text.replace('\r\n', '\n').replace('\r', '\n').rstrip('\x1a')


def is_small_file(path: Path) -> bool:
    """Tell whether a path can be read whole, and again: it is no device, pipe or huge file."""
    return path.is_file() and path.stat().st_size <= _MAX_TEXT_BYTES


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise an error if writing any of `outputs` would replace one of `inputs`."""
    protected = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in protected:
            raise InputError(f'{path} is an input and will not be overwritten; change --out')
        if path.is_dir():
            raise InputError(f'{path} is a folder, where a file is to be written; change --out')
        if file := next((each for each in path.parents if each.is_file()), None):
            raise InputError(f'{file} is a file, where a folder is needed; change --out')


def keep_a_copy(path: Path) -> Path:
    """Copy a file that is about to be replaced to a free name that ends in `.old`."""
    copy, number = path.with_name(f'{path.name}.old'), 1
    while copy.exists():
        number += 1
        copy = path.with_name(f'{path.name}.{number}.old')
    shutil.copy2(path, copy)
    return copy


@contextmanager
def atomic_writer(path: Path) -> Iterator[TextIO]:
    """Write a text file that appears whole or not at all."""
    partial = partial_beside(path)
    try:
        with partial.open('w', encoding='utf-8', newline='') as stream, claimed(partial):
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
        _sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def partial_beside(path: Path) -> Path:
    """Return the hidden name under which this process writes `path`, with its folder tidied."""
    path.parent.mkdir(parents=True, exist_ok=True)
    remove_abandoned_partials(path)
    return path.with_name(f'.{path.name}.{os.getpid()}.partial')


@contextmanager
def claimed(partial: Path) -> Iterator[bool]:
    """Lock a file or a folder, and tell whether no other process had. A kill ends the lock too."""
    if sys.platform == 'win32':
        yield False
        return
    import fcntl

    descriptor = os.open(partial, os.O_RDONLY)
    try:
        is_ours = False
        with suppress(OSError):  # It is taken, or the file system has no locks.
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = True
        yield is_ours
    finally:
        os.close(descriptor)


def remove_abandoned_partials(path: Path) -> None:
    """Delete what writers of `path` left behind when they were killed."""
    for partial in path.parent.glob(f'.{glob.escape(path.name)}.*.partial'):
        process_id = partial.name.removeprefix(f'.{path.name}.').removesuffix('.partial')
        with suppress(OSError), claimed(partial) as is_abandoned:
            if is_abandoned and process_id.isdigit():
                (shutil.rmtree if partial.is_dir() else os.remove)(partial)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: Path, text: str) -> None:
    """Write `text` atomically."""
    with atomic_writer(path) as stream:
        stream.write(text)
