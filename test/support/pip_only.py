"""A pytest plugin that skips a test for want of a package which rosdep does not install.

A test that imports such a package needs no line of its own. One that needs it only in a child
process, or through `kfloc`, which words a failed import itself, calls `pytest.importorskip`.
"""

import pytest

PIP_ONLY = (
    'backports',
    'bokeh',
    'evo',
    'filterpy',
    'h5py',
    'lz4',
    'playwright',
    'psutil',
    'rosbags',
)
"""The top-level modules of what setup.py lists and package.xml does not."""


def reason_to_skip(error):
    """Name the pip-only package whose absence led to an exception; None if there is none."""
    while error is not None:
        name = (error.name or '') if isinstance(error, ImportError) else ''
        # `backports` is a namespace that other packages fill too, so it may just lack zstd.
        if name in PIP_ONLY and (isinstance(error, ModuleNotFoundError) or name == 'backports'):
            return f'{name} is not installed; pip has it'
        error = error.__cause__
    return None


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    report = (yield).get_result()
    failure = report.failed and getattr(report, 'call', None)
    if failure and (reason := reason_to_skip(failure.excinfo.value)):
        report.outcome, report.longrepr = 'skipped', (report.nodeid, 1, f'Skipped: {reason}')


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if call.excinfo and (reason := reason_to_skip(call.excinfo.value)):
        path, line, _ = item.reportinfo()
        report.outcome, report.longrepr = 'skipped', (str(path), line + 1, f'Skipped: {reason}')
