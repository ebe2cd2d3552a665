"""Writing files."""

import pytest

from kf_localization.common.files import atomic_writer
from support import written


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = written(tmp_path, 'old')
    with pytest.raises(KeyboardInterrupt), atomic_writer(path) as stream:
        stream.write('new')
        raise KeyboardInterrupt
    assert path.read_text() == 'old' and list(tmp_path.iterdir()) == [path]
