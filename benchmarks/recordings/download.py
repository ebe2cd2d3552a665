"""Fetches a few files from one commit of a git repository, without the rest of it."""

import os
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

GITHUB = 'https://github.com'
"""The base URL of every source, unless the user names a mirror."""

STALL_TIMEOUT = 60
"""How long a transfer may stand still (s). Git would otherwise wait for ever."""

_GIT_SETTINGS = (
    'protocol.version=2',  # The older protocol gives out only the tips of branches and tags.
    'http.lowSpeedLimit=1',  # Bytes per second, below which a transfer stands still.
    f'http.lowSpeedTime={STALL_TIMEOUT}',
    'gc.auto=0',  # No background process may outlive the scratch repository.
    'maintenance.auto=false',
)

_SIGNS_OF_NO_NETWORK = (
    'could not resolve',
    'unable to look up',
    'failed to connect',
    'unable to connect',
    "couldn't connect",
    'connection refused',
    'network is unreachable',
    'timed out',
    'timeout was reached',
)
"""What git, curl and ssh say when there is no server to talk to, in lower case."""

Files = dict[str, bytes]
"""The content of each file, by its path in the repository."""


class DownloadError(Exception):
    """A source could not be fetched. The text names the cause."""


class NoConnectionError(DownloadError):
    """Nothing can be fetched, so there is no point in trying another source."""


@dataclass(frozen=True)
class Source:
    """Some files of a public repository, at one commit."""

    repository: str
    """The repository, as `owner/name`."""
    commit: str
    """The commit's full hash. Git checks what arrives against it, whichever server sent it."""
    paths: tuple[str, ...]
    """The files that are needed."""

    def url(self, base_url: str = GITHUB) -> str:
        """Return the repository's address on a server, or in a folder of clones."""
        return f'{base_url.rstrip("/")}/{self.repository}'


def download(
    source: Source, base_url: str, scratch: Path, on_file: Callable[[str, int], None]
) -> Files:
    """Fetch a source's files through a new, bare repository in the folder `scratch`.

    This is a partial clone: it gets the commit with no history and no file contents, and git
    then fetches each file as it is read. Nothing is checked out, so nothing of the repository
    can run. `on_file` is told each file's path and size in bytes, once it has arrived.
    """
    if shutil.which('git') is None:
        raise NoConnectionError('git is needed to fetch the recordings; install it')
    url = source.url(base_url)
    try:
        _git(scratch, 'init', '--quiet', '--bare', '--template=')
        _git(scratch, 'remote', 'add', '--', 'origin', url)
        only_the_commit = ('--depth=1', '--filter=blob:none', '--no-tags')
        _git(scratch, 'fetch', '--quiet', *only_the_commit, 'origin', source.commit)
        files = {}
        for path in source.paths:
            files[path] = _git(scratch, 'cat-file', 'blob', f'{source.commit}:{path}')
            on_file(path, len(files[path]))
    except subprocess.CalledProcessError as error:
        raise _explain(error, source, url) from error
    return files


def _git(repository: Path, *arguments: str) -> bytes:
    """Run a git command in a bare repository, and return its output."""
    settings = [word for setting in _GIT_SETTINGS for word in ('-c', setting)]
    environment = {
        **os.environ,
        'GIT_TERMINAL_PROMPT': '0',  # GitHub asks for a password if a repository is gone.
        'GIT_NO_LAZY_FETCH': '0',
        'LC_ALL': 'C',  # `_explain` reads git's messages.
    }
    return subprocess.run(
        ['git', f'--git-dir={repository}', *settings, *arguments],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=True,
    ).stdout


def _explain(error: subprocess.CalledProcessError, source: Source, url: str) -> DownloadError:
    """Turn a failure of git into an error that says what could not be done, and why."""
    complaint = ' '.join(error.stderr.decode(errors='replace').split())
    if any(sign in complaint.lower() for sign in _SIGNS_OF_NO_NETWORK):
        return NoConnectionError(
            f'cannot reach {url}. Check the network, or name a mirror with --base-url or '
            f'KF_RECORDINGS_URL. Git said: {complaint}'
        )
    return DownloadError(f'cannot fetch commit {source.commit} of {url}. Git said: {complaint}')
