from pathlib import Path

import pytest

from benchmarks.recordings import folder as recordings_folder

ROOT = Path(__file__).resolve().parents[2]


def written(folder, text, encoding='utf-8'):
    path = folder / 'robot.yaml'
    path.write_bytes(text.encode(encoding))
    return path


def recording(name):
    """Return the folder of a recording, or skip the test where it is absent."""
    path = recordings_folder() / name
    if not path.exists():
        pytest.skip(f'{path} is absent; docs/recordings.md says which can be fetched')
    return path


def with_long(usual, further):
    """Return a test's cases, of which the further ones run only in `make test-long`."""
    cases = (each if isinstance(each, tuple) else (each,) for each in further if each not in usual)
    return [*usual, *(pytest.param(*each, marks=pytest.mark.long) for each in cases)]
