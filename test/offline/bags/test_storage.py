"""Every healthy form of a storage file reads alike and with no warning; damage is told."""

import shutil
import sqlite3
from contextlib import closing

import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from rosbags.rosbag2 import StoragePlugin

from kf_localization.offline.bags import storage
from kf_localization.offline.replay.simulated import world_of
from support.bags import record
from support.mcap_forms import mcap_bytes


def read(path):
    warnings = []
    file = storage.StorageFile(path, warnings.append)
    messages = [(c, t, bytes(d)) for c, t, d in file.messages({c.topic for c in file.counts})]
    assert warnings or file.counts.total() == len(messages)
    return messages, warnings


def contents(folder):
    return {p.name: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.iterdir()}


@pytest.fixture(scope='module')
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp('storage') / 'bag'
    return record(folder, world_of('outdoor').run(1), StoragePlugin.SQLITE3) / 'bag.db3'


@pytest.fixture(scope='module')
def messages(original):
    return read(original)[0]


def read_mcap(folder, data):
    (folder / 'bag.mcap').write_bytes(data)
    return read(folder / 'bag.mcap')


@pytest.mark.parametrize(
    'without',
    [
        'message indexes',
        'later message indexes',
        'message indexes, statistics',
        'later message indexes, statistics',
        'message indexes, chunk indexes',
        'chunk indexes',
        'statistics',
        'channel counts',
        'schemas',
        'channels',
        'schemas, channels, statistics',
        'summary',
        'chunks',
        'chunks, channel counts',
        'chunks, summary',
    ],
)
@pytest.mark.parametrize('compression', ['', 'lz4', 'zstd'])
def test_mcap_needs_no_optional_part(tmp_path, messages, without, compression):
    data = mcap_bytes(messages, without.split(', '), compression)
    assert read_mcap(tmp_path, data) == (messages, [])


@pytest.mark.parametrize('options', [{'profile': ''}, {'encoding': 'jsonschema'}])
def test_mcap_from_other_writers(tmp_path, messages, options):
    assert read_mcap(tmp_path, mcap_bytes(messages, **options)) == (messages, [])


def test_a_whole_index_spares_the_scan(tmp_path, messages, monkeypatch):
    monkeypatch.setattr(storage, '_SCANNERS', {})
    assert read_mcap(tmp_path, mcap_bytes(messages)) == (messages, [])


@pytest.mark.parametrize('without', [[], ['message indexes'], ['chunks', 'summary']])
def test_mcap_stored_out_of_order_is_read_by_arrival(tmp_path, messages, without):
    ordered = [(channel, 100 + n, data) for n, (channel, _, data) in enumerate(messages)]
    stored = ordered[:20] + ordered[70:90] + ordered[20:70][::-1] + ordered[90:]
    assert read_mcap(tmp_path, mcap_bytes(stored, without)) == (ordered, [])


@pytest.mark.parametrize('without', [['message indexes'], ['chunks', 'summary']])
def test_unindexed_mcap_that_is_cut_off_is_told(tmp_path, messages, without):
    data = mcap_bytes(messages, without)
    found, (warning,) = read_mcap(tmp_path, data[: len(data) // 2])
    assert found and found == messages[: len(found)] and f'first {len(found)} ' in warning


def test_a_corrupt_chunk_is_not_read(tmp_path, messages):
    data = bytearray(mcap_bytes(messages, ['summary']))
    data[data.index(next(d for c, _, d in messages[80:] if c.topic == '/imu/data')) + 30] ^= 1
    found, (warning,) = read_mcap(tmp_path, data)
    assert found == messages[:80] and 'damaged' in warning


@pytest.mark.parametrize(
    'beside', [{'-wal': 0}, {'-wal': 0, '-shm': 32768}, {'-shm': 32768}, {'-journal': 0}]
)
def test_sqlite_with_empty_side_files_in_a_read_only_folder(tmp_path, original, messages, beside):
    shutil.copy(original, tmp_path)
    with closing(sqlite3.connect(tmp_path / 'bag.db3')) as database:
        database.execute('PRAGMA journal_mode=WAL')
    for suffix, size in beside.items():
        (tmp_path / f'bag.db3{suffix}').write_bytes(bytes(size))
    before = contents(tmp_path)
    tmp_path.chmod(0o555)
    try:
        assert read(tmp_path / 'bag.db3') == (messages, [])
    finally:
        tmp_path.chmod(0o755)
    assert contents(tmp_path) == before


@pytest.fixture
def unclosed(tmp_path, original):
    """A bag whose later messages are only in its log, as a killed recorder leaves it."""
    (tmp_path / 'live').mkdir()
    with closing(sqlite3.connect(shutil.copy(original, tmp_path / 'live'))) as database:
        later = database.execute('SELECT * FROM messages WHERE id > 50').fetchall()
        with database:
            database.execute('DELETE FROM messages WHERE id > 50')
        database.execute('PRAGMA journal_mode=WAL')
        for part in (later[:50], later[50:]):
            with database:
                database.executemany('INSERT INTO messages VALUES (?, ?, ?, ?)', part)
        return shutil.copytree(tmp_path / 'live', tmp_path / 'left')


def test_messages_in_a_valid_log_are_read_and_the_bag_is_left_alone(unclosed, messages):
    before = contents(unclosed)
    assert read(unclosed / 'bag.db3') == (messages, []) and contents(unclosed) == before


def test_a_log_that_is_cut_off_is_told(unclosed, messages):
    log = unclosed / 'bag.db3-wal'
    log.write_bytes(log.read_bytes()[:-100])
    found, (warning,) = read(unclosed / 'bag.db3')
    assert found == messages[:100] and 'cut off' in warning


def test_sqlite_in_a_folder_whose_name_means_something_in_a_uri(tmp_path, original, messages):
    folder = shutil.copytree(original.parent, tmp_path / 'run #2 at 50%41')
    assert read(folder / 'bag.db3') == (messages, [])
