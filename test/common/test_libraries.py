"""A missing library is met with the command that installs it."""

import subprocess
import sys

import numpy as np
import pytest

from kf_localization.common.libraries import Python, install_advice
from kf_localization.sim.scenario import scenario_file

JAZZY = Python('/usr/bin/python3', False, True, True, True, '1.26.4')
VENV = Python('/my robot/bin/python', True, False, False, True, '2.1.0')
PIP, PINNED = '/usr/bin/python3 -m pip install --user', "'rosbags>=0.11' numpy==1.26.4"
WITHOUT = """
import sys
class Absent:
    def find_spec(self, name, path, target=None):
        if name == sys.argv[1]:
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Absent())
from kf_localization.tools.cli import main
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize(
    ('module', 'python', 'command'),
    [
        *(
            (name, JAZZY, f'sudo apt install python3-{name}')
            for name in ('lz4', 'matplotlib', 'scipy', 'tqdm', 'pyproj')
        ),
        ('rosbags', JAZZY, f'{PIP} --break-system-packages {PINNED}'),
        ('backports', JAZZY, f'{PIP} --break-system-packages backports.zstd numpy==1.26.4'),
        ('rosbags', JAZZY._replace(externally_managed=False), f'{PIP} {PINNED}'),
        (
            'rosbags',
            JAZZY._replace(has_pip=False),
            f'sudo apt install python3-pip && {PIP} --break-system-packages {PINNED}',
        ),
        ('scipy.optimize', VENV, "'/my robot/bin/python' -m pip install scipy numpy==2.1.0"),
    ],
)
def test_the_command_suits_the_python(module, python, command):
    assert install_advice(ModuleNotFoundError(name=module), python).endswith(f': {command}')


def test_other_failures_of_an_import():
    assert 'rosbags is too old' in install_advice(ImportError(name='rosbags.rosbag2'), VENV)
    assert 'backports.zstd is missing' in install_advice(ImportError(name='backports'), VENV)
    assert install_advice(ModuleNotFoundError(name='other'), VENV) == 'other is missing'


@pytest.mark.parametrize(
    ('module', 'command'),
    [
        ('rosbags', 'replay'),
        ('lz4', 'replay'),
        ('backports.zstd', 'replay'),
        ('bokeh', 'replay'),
        ('pyproj', 'replay'),
        ('scipy', 'tune'),
    ],
)
def test_kfloc_names_the_command_before_it_reads_a_bag(tmp_path, module, command):
    pytest.importorskip('rosbags', reason='rosbags is not installed')
    pytest.importorskip(module, reason=f'{module} is not needed here')
    options = ['no_bag', '--config', scenario_file('outdoor'), '--out', tmp_path / 'out']
    done = subprocess.run(
        [sys.executable, '-c', WITHOUT, module, command, *options], capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and line.startswith(f'kfloc: {module} is missing. Install it with')
    assert line.endswith((f'numpy=={np.__version__}', f'apt install python3-{module}'))
