"""With only what package.xml declares, the tests that need no more run, and the rest skip."""

import ast
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from support import ROOT
from support.pip_only import PIP_ONLY

PYTEST_WITHOUT = f"""
import sys
import pytest

class Absent:
    def find_spec(self, name, path, target=None):
        if name in {PIP_ONLY!r}:
            raise ModuleNotFoundError(f'No module named {{name!r}}', name=name)

sys.meta_path.insert(0, Absent())
sys.exit(pytest.main(sys.argv[1:]))
"""
MAY_SKIP_WHOLE = ('offline/', 'test_recordings.py')
"""All their tests are of bags. Any other module has some that need none."""
CASES = """
import pytest

@pytest.fixture
def bag():
    from kf_localization.offline.bags.bag import Bag
    return Bag(None)

def test_simulated():
    from support.streams import Drive
    assert len(Drive(seconds=1).run().filtered.stamps)

def test_in_a_fixture(bag):
    pass

def test_in_the_body():
    import bokeh.models

def test_a_misspelt_import():
    import kf_localization.no_such_module
"""


def pytest_without_pip_only_packages(folder, *arguments):
    environment = {
        **os.environ,
        'PYTEST_ADDOPTS': '',
        'PYTEST_DISABLE_PLUGIN_AUTOLOAD': '1',
        'PYTHONPATH': os.pathsep.join([str(ROOT), str(ROOT / 'test'), *sys.path]),
    }
    command = [sys.executable, '-c', PYTEST_WITHOUT, '-q', '-ra', '-p', 'no:cacheprovider']
    return subprocess.run(
        [*command, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_the_suite_is_collected_and_only_modules_about_bags_skip_whole():
    done = pytest_without_pip_only_packages(ROOT, '--collect-only', '--assert=plain')
    assert done.returncode == 0, done.stdout[-3000:]
    skipped = [
        line
        for line in done.stdout.splitlines()
        if line.startswith('SKIPPED') and any(name in line.lower() for name in PIP_ONLY)
    ]
    assert skipped and all(any(name in line for name in MAY_SKIP_WHOLE) for line in skipped)
    assert 'test/sensors/test_gps.py::' in done.stdout


def test_only_a_missing_pip_only_package_skips_a_test(tmp_path):
    shutil.copy(ROOT / 'test' / 'conftest.py', tmp_path)
    (tmp_path / 'test_cases.py').write_text(CASES)
    (tmp_path / 'test_whole_module.py').write_text('import filterpy.kalman')
    output = pytest_without_pip_only_packages(tmp_path).stdout
    assert '1 failed, 1 passed, 3 skipped' in output and '::test_a_misspelt_import' in output
    for name in ('rosbags', 'bokeh', 'filterpy'):
        assert f'{name} is not installed' in output


def test_what_setup_lists_is_declared_or_known_to_be_pip_only():
    source = ast.parse((ROOT / 'setup.py').read_text())
    lists = {n.targets[0].id: n.value for n in source.body if isinstance(n, ast.Assign)}
    wanted = ast.literal_eval(lists['TOOLS']) + ast.literal_eval(lists['DEV'])
    names = {re.match(r'[\w-]+', requirement)[0] for requirement in wanted}
    manifest = ElementTree.parse(ROOT / 'package.xml')
    declared = {each.text.removeprefix('python3-') for each in manifest.iter() if each.text}
    never_imported = {'import-linter', 'mypy', 'pytest-xdist', 'ruff'}
    stubs = {name for name in names if name.startswith('types-')}
    assert names - declared - never_imported - stubs == set(PIP_ONLY)


def test_a_module_that_skips_hides_no_other_under_launch_testings_plugin():
    pytest.importorskip('launch_testing', reason='launch_testing is not installed')
    command = [sys.executable, '-m', 'pytest', '--collect-only', '-q', 'test/ros']
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert 'test/ros/test_live.py::' in listed
