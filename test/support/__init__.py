import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RECORDINGS = Path(os.environ.get('KF_RECORDINGS', ROOT.parent / 'shared' / 'recordings'))


def written(folder, text, encoding='utf-8'):
    path = folder / 'robot.yaml'
    path.write_bytes(text.encode(encoding))
    return path


def with_long(usual, further):
    """Return a test's cases, of which the further ones run only in `make test-long`."""
    spread = (
        each if isinstance(each, tuple) else (each,) for each in further if each not in usual
    )
    return [*usual, *(pytest.param(*each, marks=pytest.mark.long) for each in spread)]
