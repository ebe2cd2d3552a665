"""The uncertainty columns of a landmark map."""

import pytest

from kf_localization.common.errors import InputError
from kf_localization.site.map_file import read_map


@pytest.fixture
def read(tmp_path):
    def read(text):
        warnings = []
        (tmp_path / 'map.csv').write_text(text, encoding='utf-8')
        return read_map(tmp_path / 'map.csv', warnings.append), warnings

    return read


@pytest.mark.parametrize(
    ('title', 'value'),
    [
        *((t, 0.04) for t in ('var_@', 'Var @', 'VAR-@', 'var@', 'variance_@', '@_var', 'var(@)')),
        *((t, 0.04) for t in ('var_@ (m^2)', 'Var @ [m²]', 'var_@_m2', '@ variance (sq m)')),
        *((t, 0.04) for t in ('cov_@@', 'sigma_@^2', 'Var @ (m)', 'var\xa0@')),
        *(
            (t, 0.2)
            for t in ('sigma_@', 'std_@', 'Std. Dev. @', '@_stddev', 'SD @ (m)', '\u03c3@')
        ),
        ('sigma_@ (cm)', 20),
        ('std_@_mm', 200),
        ('var_@ (cm^2)', 400),
    ],
)
def test_the_usual_spellings_are_read(read, title, value):
    x, y = (title.replace('@', axis) for axis in 'xy')
    landmarks, warnings = read(f'id,x,y,{y},{x},Cov XY\n1,2,3,{value},{value},-0.01\n2,0,0,,,\n')
    assert landmarks[1] == pytest.approx((2, 3, 0.04, -0.01, 0.04)) and not warnings
    assert landmarks[2] == (0, 0, 0, 0, 0)


def test_units_between_spaces_are_no_columns(read):
    assert read('id x y var_x (m^2) var_y (m^2)\n1 2 3 4 5\n') == ({1: (2, 3, 4, 0, 5)}, [])
    assert read('id x y [note]\n1 2 3 door\n') == ({1: (2, 3, 0, 0, 0)}, [])


@pytest.mark.parametrize(
    'title',
    [
        *('sigma', 'Variance', 'accuracy (m)', 'err_x', 'xErr', 'uncertainty', 'RMS', 'sx', '± m'),
        *('sigma_x (m^2)', 'var_x (cm)', 'sigma_x (ft)', '2 sigma x', 'sigma_xy', 'corr_xy'),
    ],
)
def test_an_unclear_column_is_named_and_the_map_opens(read, title):
    landmarks, (warning,) = read(f'id,x,y,{title}\n1,2,3,0.5\n')
    assert landmarks == {1: (2, 3, 0, 0, 0)}
    assert f'line 1: {title!r}' in warning and 'exact in x and y' in warning


@pytest.mark.parametrize(
    'title', ['note', 'z', 'var_z', 'sigma_yaw', 'size', 'variant', 'cover', 'sign', 'side', '']
)
def test_an_unrelated_column_is_passed_over(read, title):
    assert read(f'id,x,y,{title}\n1,2,3,0.5\n') == ({1: (2, 3, 0, 0, 0)}, [])


@pytest.mark.parametrize(
    ('text', 'covariance', 'message'),
    [
        ('sigma_x,var_x,var_y\n1,2,3,9,4,5', (4, 0, 5), "'var_x' and 'sigma_x' both give var_x"),
        ('Var X\n1,2,3,4', (4, 0, 0), 'exact in y'),
        ('Var X,Var Y\n1,2,3,n/a,5', (0, 0, 0), "line 2: Var X must be a number, not 'n/a'"),
        ('std_x,std_y\n1,2,3,-1,-1', (0, 0, 0), 'line 2: std_x must not be negative'),
        ('var_x,var_y,Cov XY\n1,2,3,4,5,99', (4, 0, 5), "without the uncertainty in 'Cov XY'"),
    ],
)
def test_a_fault_in_another_spelling_is_a_warning(read, text, covariance, message):
    landmarks, (warning,) = read(f'id,x,y,{text}\n')
    assert landmarks == {1: (2, 3, *covariance)} and message in warning


def test_a_fault_in_the_formats_own_columns_refuses_the_map(read):
    with pytest.raises(InputError, match='line 2: var_x must be a number'):
        read('id,x,y,var_x,Var Y\n1,2,3,n/a,5\n')


def test_a_caller_that_does_not_listen_still_warns(tmp_path):
    (tmp_path / 'map.csv').write_text('id,x,y,accuracy\n1,2,3,4\n')
    with pytest.warns(UserWarning, match='accuracy'):
        read_map(tmp_path / 'map.csv')
