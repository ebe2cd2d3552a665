import pytest

from support.streams import Drive


@pytest.fixture
def prior_snapshot():
    """Return the first snapshot of a differential drive with a gyro and GPS."""
    return Drive(seconds=0.01).run().pipeline.snapshot.copy()
