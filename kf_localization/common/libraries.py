"""Words the command that installs a missing library into the Python that is running."""

import importlib.metadata
import importlib.util
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple


class _Library(NamedTuple):
    name: str
    apt: str = ''
    versions: str = ''


_LIBRARIES = {
    'apsw': _Library('apsw', 'python3-apsw'),
    'backports': _Library('backports.zstd'),
    'bokeh': _Library('bokeh', versions='>=3.4'),
    'lz4': _Library('lz4', 'python3-lz4'),
    'matplotlib': _Library('matplotlib', 'python3-matplotlib'),
    'numpy': _Library('numpy', 'python3-numpy'),
    'pyproj': _Library('pyproj', 'python3-pyproj'),
    'rosbags': _Library('rosbags', versions='>=0.11'),
    'ruamel': _Library('ruamel.yaml', 'python3-ruamel.yaml'),
    'scipy': _Library('scipy', 'python3-scipy'),
    'tqdm': _Library('tqdm', 'python3-tqdm'),
    'yaml': _Library('PyYAML', 'python3-yaml'),
}
"""By top-level module. They include what rosbags itself imports."""


class Python(NamedTuple):
    """What decides how a library is installed."""

    executable: str
    virtual: bool
    """A venv or a conda environment."""
    from_apt: bool
    externally_managed: bool
    has_pip: bool
    numpy: str | None
    """The version installed."""


def running_python() -> Python:
    """Describe this interpreter."""
    virtual = sys.prefix != sys.base_prefix or Path(sys.prefix, 'conda-meta').is_dir()
    try:
        numpy = importlib.metadata.version('numpy')
    except importlib.metadata.PackageNotFoundError:
        numpy = None
    return Python(
        sys.executable,
        virtual,
        not virtual and sys.prefix == '/usr' and shutil.which('apt') is not None,
        not virtual and Path(sysconfig.get_path('stdlib'), 'EXTERNALLY-MANAGED').exists(),
        importlib.util.find_spec('pip') is not None,
        numpy,
    )


def _install_command(library: _Library, python: Python) -> str:
    if python.from_apt and library.apt:
        return f'sudo apt install {library.apt}'
    words = [python.executable, '-m', 'pip', 'install']
    if not python.virtual:
        words.append('--user')
    if python.externally_managed:  # Older pips, as under Humble, do not know this flag.
        words.append('--break-system-packages')
    words.append(library.name + library.versions)
    if python.numpy and library.name != 'numpy':
        words.append(f'numpy=={python.numpy}')  # ROS's compiled modules are built against it.
    if python.has_pip:
        return shlex.join(words)
    ensurepip = shlex.join([python.executable, '-m', 'ensurepip'])
    first = 'sudo apt install python3-pip' if python.from_apt else ensurepip
    return f'{first} && {shlex.join(words)}'


def install_advice(error: ImportError, python: Python | None = None) -> str:
    """Return one line that names the library behind a failed import, and ends in its remedy."""
    module = error.name or ''
    library = _LIBRARIES.get(module.partition('.')[0])
    missing = isinstance(error, ModuleNotFoundError)
    if library is None:
        cause = ' '.join(str(error).split())
        return f'{module} is missing' if missing and module else f'an import failed: {cause}'
    # `backports` is a namespace that other packages fill too.
    problem = 'is missing' if missing or module == 'backports' else 'is too old or broken'
    command = _install_command(library, python or running_python())
    return f'{library.name} {problem}. Install it with: {command}'
