"""Every registered sensor's measurement models against central differences."""

import numpy as np
import pytest

from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sensors import SENSORS
from kf_localization.sensors.landmarks.model import Sighting
from support.derivatives import check, moved_to, whole_state
from support.streams import Drive


@pytest.fixture(scope='module')
def calls():
    """Return each type's models with the arguments that they got, in a run with every sensor."""
    found = {}
    for changes in ({}, {'landmarks.map_file': '', 'landmarks.discover': True}):
        node = {'landmarks.wander': 0.1, 'pose.mount.x': 0.02, **changes}
        messages = Drive('all_sensors', 6).messages
        pipeline = Pipeline(settings_of('all_sensors', node))
        run = Run(pipeline).play(messages[:4])
        for name, updater in pipeline.localizer.updaters.items():
            for model in updater.models:
                record = found.setdefault(pipeline.settings.sensor[name].type, [])

                def spy(*arguments, model=model, record=record):
                    record.append((model, *arguments))
                    return type(model).linearise(model, *arguments)

                model.linearise = spy
        run.play(messages[4:])
    return found


@pytest.mark.parametrize('kind', SENSORS)
def test_the_jacobian_of_every_model(calls, kind):
    assert calls.get(kind), f'add {kind} to the all_sensors scenario'
    for model, belief, measurement in calls[kind][:: max(len(calls[kind]) // 6, 1)]:

        def linearised(x, model=model, belief=belief, measurement=measurement):
            return type(model).linearise(model, moved_to(belief, x), measurement)

        x = whole_state(belief)
        H = linearised(x).H
        H = np.pad(H, ((0, 0), (0, len(x) - H.shape[1])))
        check(-H, lambda x, f=linearised: f(x).residual, x)


def test_the_jacobian_of_a_new_landmark(calls):
    model, belief, (scan, _) = calls['landmarks'][-1]
    seen = scan._replace(mount=(0.3, -0.2)), Sighting(500, 3.0, 0.4)
    J = model.locate(belief, *seen)[1]
    check(J, lambda x: model.locate(moved_to(belief, x), *seen)[0], belief.x)
