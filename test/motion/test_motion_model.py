"""The drive's states, and the motion model's equations against hand values and differences."""

import numpy as np
import pytest

from kf_localization.drives import drive_of
from kf_localization.estimator.layout import FIRST_FREE, Layout
from kf_localization.models.planar import Twist
from kf_localization.motion import model
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.offline.report.quantities import meaning_of
from support.derivatives import check

DECLARED = {model._STATES.name_of(index): index for index in range(FIRST_FREE, model._STATES.end)}
NOMINAL = Twist(forward=0.3, left=0.1, turn=0.2)
REVERSED = Twist(forward=-0.3, left=-0.1, turn=-0.2)
TRICYCLE = {
    'drive.type': 'tricycle',
    'drive.wheel_names': ['wheel'],
    'drive.steering_names': ['steering'],
    'drive.wheelbase': 0.8,
}


def drive_and_layout(scenario='outdoor', node=None):
    drive = drive_of(settings_of(scenario, node))
    states, modes = model.drive_states(drive), model.drive_modes(drive)
    return drive, Layout(drive.all_settings, True, states, modes)


def state_with(**values):
    x = np.zeros(model._STATES.end)
    for name, value in values.items():
        x[DECLARED[name]] = value
    return x


def generic_state():
    """Return a state in which no term of an equation vanishes, nor any factor such as 1 - x."""
    return np.random.default_rng(0).uniform(0.3, 0.7, model._STATES.end)


def dense(gradient, size):
    return [gradient.get(index, 0.0) for index in range(size)]


@pytest.mark.parametrize(
    ('scenario', 'node', 'absent'),
    [
        ('all_sensors', {}, set()),
        ('outdoor', {'sensors': []}, {'creep_x', 'creep_y', 'slope_veer'}),
    ],
)
def test_each_state_is_where_it_was_declared(scenario, node, absent):
    _, layout = drive_and_layout(scenario, node)
    found = {name: index for name, index in layout.index.items() if index >= FIRST_FREE}
    assert found == {name: index for name, index in DECLARED.items() if name not in absent}


def test_the_order_of_the_priors_does_not_matter(monkeypatch):
    drive, _ = drive_and_layout()
    before, priors = model.drive_states(drive), model._translation_priors
    monkeypatch.setattr(model, '_translation_priors', lambda *given: priors(*given)[::-1])
    assert model.drive_states(drive) == before


def test_a_state_without_a_prior_is_named(monkeypatch):
    drive, _ = drive_and_layout()
    monkeypatch.setattr(model, '_veer_priors', lambda *_: [])
    with pytest.raises(AssertionError, match='side_veer'):
        model.drive_states(drive)


def test_the_priors_start_from_the_parameters():
    given = {'distance_scale': 1.1, 'turn_scale': 0.8, 'imbalance': 0.011, 'pivot_x': -0.2}
    _, layout = drive_and_layout(node={f'drive.{name}': value for name, value in given.items()})
    scale, track = layout.states[model.WHEEL_SCALE], layout.states[model.TRACK]
    assert (scale.low, scale.mean, scale.high) == pytest.approx((0.11, 1.1, 11))
    assert (track.mean, track.sigma) == pytest.approx((1.25, 0.625))
    assert layout.states[model.VEER].mean == pytest.approx(-0.011 / 0.55)
    assert layout.states[model.PIVOT_X].mean == -0.2


def test_wheels_alone_carry_and_report_only_their_geometry():
    drive, layout = drive_and_layout(node={'sensors': []})
    assert {layout.states[i].name for i in layout.learned} == {'wheel_scale', 'track', 'veer'}
    reported = model.drive_quantities(drive, layout, [state.mean for state in layout.states])
    assert {name: quantity.value for name, quantity in reported.items()} == pytest.approx(
        {
            'wheel_scale': 1,
            'track_scale': 1,
            'imbalance': 0,
            'wheel_radius': 0.15,
            'wheel_separation': 0.55,
        }
    )


def test_translation():
    x = state_with(
        wheel_scale=2, skew=0.1, side_scale=0.5, crab_angle=0.2, pivot_x=-1, pivot_y=0.25
    )
    # 2 (3 + 0.1 * 1) + 0.25 * 0.4, and 2 (0.5 * 1 + 0.2 * 3) + 1 * 0.4.
    assert model.translation(x, forward=3, left=1, turn=0.4) == pytest.approx((6.3, 2.6))


def test_wheel_turn():
    x = state_with(track=2, veer=0.1, side_veer=-0.3)
    assert model.wheel_turn(x, Twist(3, 1, 0.8)) == pytest.approx((0.8 - 0.3 + 0.3) / 2)


@pytest.mark.parametrize('nominal', [NOMINAL, REVERSED])
def test_translation_gradients(nominal):
    x = generic_state()
    rows = [dense(gradient, len(x)) for gradient in model.translation_gradients(x, *nominal)]
    check(rows, lambda x: model.translation(x, *nominal), x)


@pytest.mark.parametrize('nominal', [NOMINAL, REVERSED])
@pytest.mark.parametrize('cross_slope_travel', [0.0, 0.05])
def test_wheel_turn_gradient(nominal, cross_slope_travel):
    def turn(x):
        false_turn = x[model.SLOPE_VEER] * cross_slope_travel
        return model.wheel_turn(x, nominal._replace(turn=nominal.turn - false_turn))

    x = generic_state()
    gradient = model.wheel_turn_gradient(
        x, nominal.forward, nominal.left, turn(x), cross_slope_travel
    )
    check(dense(gradient, len(x)), turn, x)


@pytest.mark.parametrize(
    ('scenario', 'node'), [('outdoor', {}), ('warehouse', {}), ('outdoor', TRICYCLE)]
)
def test_the_gradients_of_the_reported_quantities(scenario, node):
    drive, layout = drive_and_layout(scenario, node)

    def values(x):
        return [each.value for each in model.drive_quantities(drive, layout, x).values()]

    x = generic_state()
    quantities = model.drive_quantities(drive, layout, x).values()
    check([dense(each.gradient, len(x)) for each in quantities], values, x)


def test_propagated_variance():
    assert model.propagated_variance({0: 2.0, 2: -3.0}, [0.5, 7.0, 0.1]) == pytest.approx(2.9)


def test_the_equations_take_arrays_of_steps_as_tuning_passes_them():
    x, steps = generic_state(), np.array([NOMINAL, REVERSED])
    together = [*model.translation(x, *steps.T), model.wheel_turn(x, Twist(*steps.T))]
    each = [(*model.translation(x, *step), model.wheel_turn(x, Twist(*step))) for step in steps]
    assert np.transpose(together) == pytest.approx(np.array(each))


def test_the_report_has_a_meaning_for_each_quantity_of_the_drive():
    drive, layout = drive_and_layout('warehouse')
    reported = model.drive_quantities(drive, layout, [state.mean for state in layout.states])
    assert [name for name in reported if not meaning_of(name)] == []
