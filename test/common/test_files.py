"""Writing files."""

import subprocess
import sys

import pytest

from kf_localization.common.files import atomic_writer, write_text
from support import written


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = written(tmp_path, 'old')
    with pytest.raises(KeyboardInterrupt), atomic_writer(path) as stream:
        stream.write('new')
        raise KeyboardInterrupt
    assert path.read_text() == 'old' and list(tmp_path.iterdir()) == [path]


def test_what_a_killed_writer_left_goes_and_a_live_writers_file_stays(tmp_path):
    path = tmp_path / 'state[1].yaml'
    code = (
        'import pathlib, sys; from kf_localization.common.files import atomic_writer\n'
        'with atomic_writer(pathlib.Path(sys.argv[1])): print(flush=True); input()'
    )
    pipes = {'stdin': subprocess.PIPE, 'stdout': subprocess.PIPE}
    with subprocess.Popen([sys.executable, '-c', code, path], **pipes) as writer:
        writer.stdout.readline()
        write_text(path, 'first')
        assert len(list(tmp_path.glob('.*.partial'))) == 1
        writer.kill()
    write_text(path, 'second')
    assert list(tmp_path.iterdir()) == [path]
