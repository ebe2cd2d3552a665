"""Maps as people and spreadsheets save them."""

import pytest

from kf_localization.common.errors import InputError
from kf_localization.site.landmark_map import Landmark
from kf_localization.site.map_file import format_map, read_map
from support import written

MAP = {1: Landmark(1.5, -2), 20: Landmark(0, 3.25)}


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'utf-16-le', 'cp1252'])
@pytest.mark.parametrize(
    'text',
    [
        'id,x,y\r\n1,1.5,-2\r\n20,0,3.25\r\n',
        'ID;X;Y\n1;1,5;-2\n20;0;3,25',
        'Hall Ä, 2026\n\nY , note, Id ,x\n-2,"door, left",1,1.5\n,,,\n3.25,,20.0,0\n\n',
        '# id\tx [m]\ty [m]\n1\t1.5\t-2\n# moved\n20\t0\t325e-2\n',
        'sep=,\nid,x,y\n1,"1,5",-2\n20,0,"3,25"\n',
    ],
)
def test_maps_as_spreadsheets_save_them(tmp_path, text, encoding):
    assert read_map(written(tmp_path, text, encoding)) == MAP


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('id,x,y\n1,0,0\n\n1,2,2\n', 'line 4: id 1 is already on line 2'),
        ('title\nid,x,y\n1,abc,0\n', "line 3: x must be a number, not 'abc'"),
        ('id,x,y\n1,nan,0\n', 'line 2: x must be a number'),
        ('id,x,y\n1.5,0,0\n', 'line 2: id must be a whole number'),
        ('id,x,y\n1,0\n', 'line 2: y must be a number'),
        ('id,x,y\n1,1,5,2,5\n', 'line 2: more values than columns'),
        ('id,x,y,var_x,var_y\n1,0,0,-1,1\n', 'line 2: var_x'),
        ('1,0,0\n', 'no header'),
        pytest.param(
            'id,x,y\n' + ''.join(f'{i},0,0\n' for i in range(100_001)),
            'limit of 100,000',
            id='huge',
        ),
    ],
)
def test_faulty_maps_name_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_map(written(tmp_path, text))


def test_a_written_map_reads_back_exactly(tmp_path):
    landmarks = {7: Landmark(1 / 3, -2e-9, 0.01, -0.002, 0.03)}
    assert read_map(written(tmp_path, format_map(landmarks))) == landmarks


@pytest.mark.parametrize(
    'text',
    [
        'id,x (mm),y (mm)\n1,1500,-2000\n20,0,3250\n',
        'id;X [cm];Y [cm]\n1;150;-200\n20;0;325\n',
        'id x (cm) y (m)\n1 150 -2\n20 0 3.25\n',
        'id,x_mm,y_mm\n1,1500,-2000\n20,0,3250\n',
    ],
)
def test_positions_in_other_units_are_converted(tmp_path, text):
    assert read_map(written(tmp_path, text)) == MAP


@pytest.mark.parametrize('text', ['id,x (mm),y (mm)\n1,"4,500",0', 'id;x (mm);y (mm)\n1;4.500;0'])
def test_millimetres_that_may_be_in_thousands_are_named(tmp_path, text):
    told = []
    read_map(written(tmp_path, text), told.append)
    assert len(told) == 1 and 'for thousands' in told[0]
