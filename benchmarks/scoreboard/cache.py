"""Keeps generated bags, since making one takes about as long as replaying it.

They lie in KF_CACHE, or else in the temporary folder, and may be deleted at any time.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from benchmarks.scoreboard.generators.drive import OwnedRecording

Generator = Callable[[int], OwnedRecording]
"""Builds a drive from a seed."""
_BENCHMARKS = Path(__file__).resolve().parents[1]
_LIBRARIES = ('numpy', 'scipy', 'pyproj', 'rosbags')
"""Another release of one of these may draw other numbers, or write another bag."""


def _fingerprint() -> str:
    """Return a digest of all that decides what is in a bag, so that none is ever stale."""
    generators = sorted((_BENCHMARKS / 'scoreboard' / 'generators').rglob('*.py'))
    digest = hashlib.sha256()
    for path in [_BENCHMARKS / 'bag_writer.py', *generators]:
        digest.update(path.read_bytes())
    for library in _LIBRARIES:
        digest.update(version(library).encode())
    return digest.hexdigest()[:16]


_FINGERPRINT = _fingerprint()
"""Taken on import, so that it is of the code that runs, even if a file is edited meanwhile."""


def bag_of(generator: Generator, seed: int) -> Path:
    """Return the folder of a drive's bag, which is written first unless it is there."""
    default = Path(tempfile.gettempdir(), f'kf-scoreboard-{os.getuid()}')
    folder = Path(os.environ.get('KF_CACHE') or default) / _FINGERPRINT
    bag = folder / f'{generator.__name__}_{seed}'
    if bag.exists():
        return bag
    folder.mkdir(parents=True, exist_ok=True)
    # It is written aside and then renamed, so that nobody ever finds half a bag.
    with tempfile.TemporaryDirectory(dir=folder) as aside:
        draft = Path(aside, bag.name)
        generator(seed).write(draft)
        try:
            draft.rename(bag)
        except OSError:
            if not bag.exists():  # Otherwise another process was quicker.
                raise
    return bag
