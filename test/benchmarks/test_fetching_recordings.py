"""`make recordings`, on a small repository that the tests make and on no other server."""

import dataclasses
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import recordings
from benchmarks.recordings.command import main
from benchmarks.recordings.download import DownloadError, Source, download
from support import ROOT

NAME = 'mrclam6_robot3'
REPOSITORY = 'curow/multi-robot-localization'
DATASET = 'MRCLAM/MRCLAM_Dataset6'
TABLES = {
    f'{DATASET}/Barcodes.dat': '1 5\n6 63\n7 81\n',
    f'{DATASET}/Landmark_Groundtruth.dat': '6 1.5 2.5 0 0\n7 -3 4 0 0\n',
    f'{DATASET}/Robot3_Odometry.dat': '100.0 0.5 0.1\n100.1 0.6 0.2\n',
    f'{DATASET}/Robot3_Measurement.dat': '100.0 63 2 0\n100.0 5 1 0\n100.0 34 3 0\n100.1 5 1 0\n',
    f'{DATASET}/Robot3_Groundtruth.dat': '100.0 1 2 0\n100.1 1.05 2 0\n',
}
WHOLE = ['ABOUT.md', 'landmarks.csv', 'metadata.yaml', f'{NAME}.mcap', 'owner.yaml']
GIT_ENVIRONMENT = {
    'GIT_CONFIG_GLOBAL': os.devnull,
    'GIT_CONFIG_NOSYSTEM': '1',
    'GIT_ALLOW_PROTOCOL': 'file:http',  # Without https, no mistake in a test can reach GitHub.
    'no_proxy': '*',
}


def git(folder, *arguments):
    identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.invalid']
    command = ['git', '-C', folder, *identity, *arguments]
    return subprocess.check_output(command, env={**os.environ, **GIT_ENVIRONMENT}, text=True)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@dataclasses.dataclass
class Server:
    url: str
    source: Source
    unwanted_blob: str


@pytest.fixture(scope='module')
def server(tmp_path_factory):
    """A repository whose head has lost the files, as several of the real ones have."""
    if shutil.which('git') is None:
        pytest.skip('git is not installed')
    base = tmp_path_factory.mktemp('server')
    folder = base / REPOSITORY
    (folder / DATASET).mkdir(parents=True)
    for path, text in {**TABLES, 'video': 'not needed'}.items():
        (folder / path).write_text(text)
    git(folder, 'init', '--quiet')
    git(folder, 'config', 'uploadpack.allowFilter', 'true')
    git(folder, 'add', '.')
    git(folder, 'commit', '--quiet', '--message=Add the data')
    commit, unwanted_blob = git(folder, 'rev-parse', 'HEAD', 'HEAD:video').split()
    git(folder, 'rm', '-r', '--quiet', 'MRCLAM')
    git(folder, 'commit', '--quiet', '--message=Remove the data')
    return Server(base.as_uri(), Source(REPOSITORY, commit, tuple(TABLES)), unwanted_blob)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch, server):
    for name, value in GIT_ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv('KF_RECORDINGS_URL', server.url)
    monkeypatch.setenv('XDG_CACHE_HOME', str(tmp_path / 'cache'))
    monkeypatch.delenv('KF_RECORDINGS', raising=False)
    return tmp_path / 'cache' / 'kf_localization' / 'recordings'


@pytest.fixture
def catalogue(server):
    """One real entry, pinned to the test's commit."""
    from benchmarks.recordings.converters import CATALOGUE

    return {NAME: dataclasses.replace(CATALOGUE[NAME], source=server.source)}


@pytest.fixture
def closed_url():
    """The address of a port that is held, so that nothing can listen on it."""
    with socket.socket() as held:
        held.bind(('127.0.0.1', 0))
        yield f'http://127.0.0.1:{held.getsockname()[1]}'


def test_the_folder_is_the_cache_unless_another_is_named(cache, monkeypatch):
    assert recordings.folder() == cache
    monkeypatch.setenv('KF_RECORDINGS', '/data/bags')
    assert recordings.folder() == Path('/data/bags')
    assert recordings.cache_folder() == cache


@pytest.mark.parametrize('caches', ['', 'relative'])
def test_the_cache_never_depends_on_the_working_directory(caches, monkeypatch):
    monkeypatch.setenv('XDG_CACHE_HOME', caches)
    monkeypatch.setenv('KF_RECORDINGS', '')
    assert recordings.folder() == Path.home() / '.cache/kf_localization/recordings'


def test_only_the_named_files_of_the_pinned_commit_are_fetched(server, tmp_path):
    sizes = {}
    files = download(server.source, server.url, tmp_path / 'git', sizes.__setitem__)
    assert files == {path: text.encode() for path, text in TABLES.items()}
    assert sizes == {path: len(text) for path, text in TABLES.items()}
    objects = git(tmp_path / 'git', 'cat-file', '--batch-all-objects', '--batch-check')
    assert server.unwanted_blob not in objects and objects.count(' commit ') == 1


def test_a_file_that_the_commit_lacks_is_named(server, tmp_path):
    source = dataclasses.replace(server.source, paths=('absent.dat',))
    with pytest.raises(DownloadError, match=r'absent\.dat'):
        download(source, server.url, tmp_path / 'git', print)


def test_a_recording_is_made_whole_and_only_once(catalogue, cache, closed_url, capsys):
    from rosbags.highlevel import AnyReader

    assert main(catalogue, []) == 0
    assert names_in(cache) == [NAME] and names_in(cache / NAME) == WHOLE
    with AnyReader([cache / NAME]) as bag:
        counts = {name: topic.msgcount for name, topic in bag.topics.items()}
        (seen,) = (
            bag.deserialize(serialized, connection.msgtype)
            for connection, _, serialized in bag.messages(bag.topics['/landmarks'].connections)
        )
    assert counts == {'/ground_truth': 2, '/wheel/odometry': 2, '/landmarks': 1}
    assert [(each.id, each.pose.position.x) for each in seen.markers] == [(6, 2.0), (1034, 3.0)]
    landmarks = (cache / NAME / 'landmarks.csv').read_text()
    assert landmarks == 'id,x,y\n6,1.500000,2.500000\n7,-3.000000,4.000000\n'
    for text in (capsys.readouterr().out, (cache / NAME / 'ABOUT.md').read_text()):
        assert 'Keith Leung' in text and 'No licence is stated' in text

    assert main(catalogue, [NAME, '--base-url', closed_url]) == 0
    assert 'already made' in capsys.readouterr().out


def test_with_no_network_it_says_so_once(catalogue, cache, closed_url, capsys):
    catalogue['plaza_2'] = dataclasses.replace(catalogue[NAME], name='plaza_2')
    assert main(catalogue, ['--base-url', closed_url]) == 1
    errors = capsys.readouterr().err
    assert errors.count(f'cannot reach {closed_url}/{REPOSITORY}. Check the network') == 1
    assert f'not made: {NAME}, plaza_2' in errors
    assert names_in(cache) == []


@pytest.mark.parametrize('change', [{'repository': 'no/such'}, {'commit': '1' * 40}], ids=str)
def test_a_source_that_is_gone_does_not_stop_the_others(catalogue, server, cache, capsys, change):
    source = dataclasses.replace(server.source, **change)
    gone = dataclasses.replace(catalogue[NAME], name='plaza_2', source=source)
    assert main({'plaza_2': gone, **catalogue}, []) == 1
    assert f'plaza_2: cannot fetch commit {source.commit}' in capsys.readouterr().err
    assert names_in(cache) == [NAME]


def test_an_interruption_after_the_bag_is_written_leaves_nothing(catalogue, cache, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr('benchmarks.recordings.entry.Entry.about', interrupt)
    assert main(catalogue, []) == 130
    assert names_in(cache) == []


def test_what_a_killed_run_left_is_cleared_by_the_next(catalogue, server, cache):
    program = f"""
import os, signal
from benchmarks.recordings.command import main
from benchmarks.recordings.download import Source
from benchmarks.recordings.entry import Entry

def die(files):
    os.kill(os.getpid(), signal.SIGKILL)

texts = dict(summary='', credit='', licence='', notes='')
main({{{NAME!r}: Entry(name={NAME!r}, source={server.source!r}, convert=die, **texts)}}, [])
"""
    assert subprocess.run([sys.executable, '-c', program], cwd=ROOT).returncode == -signal.SIGKILL
    (left,) = names_in(cache)
    assert left.startswith('.')
    assert main(catalogue, []) == 0
    assert names_in(cache) == [NAME] and names_in(cache / NAME) == WHOLE


def test_kf_recordings_is_not_written_to(catalogue, cache, tmp_path, monkeypatch, capsys):
    shared = tmp_path / 'shared'
    shared.mkdir()
    monkeypatch.setenv('KF_RECORDINGS', str(shared))
    assert main(catalogue, []) == 0
    assert names_in(shared) == [] and names_in(cache) == [NAME]
    assert f'set KF_RECORDINGS={cache.resolve()}' in capsys.readouterr().out


def test_a_folder_of_the_same_name_is_left_alone(catalogue, tmp_path, capsys):
    foreign = tmp_path / 'bags' / NAME
    foreign.mkdir(parents=True)
    (foreign / 'owner.yaml').write_text('mine')
    assert main(catalogue, ['--out', str(foreign.parent)]) == 1
    assert f'{foreign} exists' in capsys.readouterr().err
    assert names_in(foreign) == ['owner.yaml'] and (foreign / 'owner.yaml').read_text() == 'mine'


def test_a_recording_that_has_changed_does_not_count_as_made(catalogue, server, cache):
    from benchmarks.recordings.making import is_made

    entry = catalogue[NAME]
    assert main(catalogue, []) == 0
    repinned = dataclasses.replace(server.source, commit='1' * 40)
    assert not is_made(dataclasses.replace(entry, source=repinned), cache)
    (cache / NAME / 'owner.yaml').write_text('edited')
    assert not is_made(entry, cache)
    (cache / NAME / 'owner.yaml').write_text(entry.owner_yaml())
    assert is_made(entry, cache)
    (cache / NAME / f'{NAME}.mcap').unlink()
    assert not is_made(entry, cache)


def test_a_folder_that_cannot_be_written_is_named(catalogue, tmp_path, capsys):
    (tmp_path / 'file').touch()
    assert main(catalogue, ['--out', str(tmp_path / 'file')]) == 1
    assert f'cannot write into {tmp_path / "file"}' in capsys.readouterr().err


def test_a_missing_git_is_named(catalogue, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv('PATH', str(tmp_path))
    assert main(catalogue, []) == 1
    assert 'git is needed' in capsys.readouterr().err


def test_listing_or_an_unknown_name_fetches_nothing(catalogue, cache, capsys):
    assert main(catalogue, ['--list']) == 0
    assert f'{NAME}: not made' in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(catalogue, [NAME, 'mrclam9'])
    assert f'cannot fetch mrclam9; choose from {NAME}' in capsys.readouterr().err
    assert not cache.exists()
