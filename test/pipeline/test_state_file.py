"""What is saved, and what becomes of a damaged file."""

import re

import pytest

from kf_localization.common.errors import InputError
from kf_localization.health import causes
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.handover import Handover
from kf_localization.pipeline.pipeline import Pipeline
from support import written
from support.streams import RTK, Drive, calibration, facts_of, final_pose


@pytest.fixture(scope='module')
def saved(tmp_path_factory):
    node = {
        'datum.latitude': None,
        'datum.longitude': None,
        'sensors': ['imu', 'gps', 'landmarks'],
    }
    run = Drive('mapping', 30, {**RTK, 'gps.rate': 5}, node).run()
    return (
        run,
        Handover(run.pipeline).save(tmp_path_factory.mktemp('state') / 'state.yaml', True)[0],
        node,
    )


def test_saved_state_is_taken_up_at_the_next_start(saved):
    run, path, node = saved
    parked = Drive(
        'mapping', 1, {'landmarks.rate': 0, 'imu.rate': 0}, {**node, 'state_file': str(path)}
    )
    again = parked.run()
    assert (
        final_pose(again) == pytest.approx(run.pipeline.localizer.estimate().pose)
        and again.located_row == 0
    )
    for name in ('wheel_radius', 'wheel_separation', 'imu.gyro_bias'):
        assert calibration(again)[name]['value'] == pytest.approx(calibration(run)[name]['value'])
    assert calibration(again)['wheel_radius']['sigma'] < 0.001
    assert again.pipeline.georeference.frame.datum == run.pipeline.georeference.frame.datum
    assert (
        again.pipeline.knowledge.landmarks.surveyed.keys()
        == run.pipeline.snapshot.belief.features.slots.keys()
    )

    refitted = parked.run(node={'drive.wheel_radius': 0.2})
    assert facts_of(refitted, causes.SAVED_CALIBRATION_LEFT_OUT)['changed'] == 'wheel geometry'
    assert calibration(refitted)['wheel_radius']['value'] == 0.2
    delayed = parked.run(node={'gps.time_offset': 0.01})
    assert facts_of(delayed, causes.SAVED_CALIBRATION_LEFT_OUT)['changed'] == 'gps.time_offset'


@pytest.mark.parametrize(
    'damage',
    [
        lambda text: text[: len(text) // 2],
        lambda text: text[: text.rindex('- {id')],
        lambda text: '',
        lambda text: '\0\1\2' + text,
        lambda text: text.replace('version: 1', 'version: 2'),
        lambda text: re.sub(r'value: [^,]+', 'value: .nan', text),
    ],
)
def test_a_corrupt_state_file_is_refused_by_name_and_left(saved, tmp_path, damage):
    text = damage(saved[1].read_text())
    path = written(tmp_path, text)
    with pytest.raises(InputError, match=re.escape(str(path))):
        Pipeline(settings_of('outdoor', {'state_file': str(path)}))
    assert path.read_text() == text
