"""The manifest and the workflow hold to what the README tells users to run."""

import re
from xml.etree import ElementTree

import yaml

from support import ROOT

WORKFLOW = ROOT / '.github/workflows/ci.yaml'


def test_the_manifest_has_no_pip_key():
    # rosdep refuses one from Python 3.11 on, and then installs nothing.
    manifest = ElementTree.parse(ROOT / 'package.xml')
    keys = [each.text for each in manifest.iter() if each.tag.endswith('depend')]
    assert 'rclpy' in keys and not [key for key in keys if key.endswith('-pip')]


def test_the_workflow_runs_the_readmes_rosdep_line_unaided():
    line = re.search(r'^ +(rosdep install.*)$', (ROOT / 'README.md').read_text(), re.MULTILINE)[1]
    job = yaml.safe_load(WORKFLOW.read_text())['jobs']['colcon']
    assert any(line in step.get('run', '').splitlines() for step in job['steps'])
    assert not re.search('break.system.packages', WORKFLOW.read_text(), re.IGNORECASE)
    distributions = job['strategy']['matrix']['distribution']
    assert {'humble', 'jazzy', 'kilted', 'lyrical'} <= set(distributions)
