"""report.html, read as text and used in a real Chromium."""

import json
import shutil
import time
from html.parser import HTMLParser

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')
pytest.importorskip('bokeh', reason='Bokeh is not installed')

from kf_localization.offline.replay.simulated import world_of
from kf_localization.offline.replay.thinning import Series, Spans
from kf_localization.offline.report.canvas import Canvas, Curve
from kf_localization.offline.report.quantities import meaning_of, unit_of
from kf_localization.sim.scenario import scenario_file
from kf_localization.tools.cli import main
from support.bags import record

FRAME = '</script><img src=x onerror="window.broken=1">$$\\x$$ @t'
PATIENCE_MS = 90_000


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ''
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags and self.tags[-1][0] not in ('script', 'style'):
            self.text += data


def replayed(bag, scenario, *options):
    out, config = bag.parent / 'out', scenario_file(scenario)
    assert not main(['replay', str(bag), '--config', str(config), '--out', str(out), *options])
    return out / 'report.html', json.loads((out / 'summary.json').read_text())


@pytest.fixture(scope='module')
def report(tmp_path_factory):
    """Every sensor, with stray fixes, an outage from 6 s to 15 s, and hostile names."""
    changes = {'gps.outage_start': 6, 'gps.outage_duration': 9, 'gps.outliers': 0.2}
    renamed = (
        d._replace(record=d.record._replace(frame=FRAME)) if d.topic == 'imu/data' else d
        for d in world_of('all_sensors', changes).run(18)
    )
    return replayed(record(tmp_path_factory.mktemp('report') / '<b>bag', renamed), 'all_sensors')


def test_it_is_one_small_file_that_keeps_names_as_text(report):
    path, summary = report
    page = Page(path)
    assert FRAME in page.text and '<b>bag' in page.text and path.stat().st_size < 5e6
    assert not {'img', 'b', 'link'} & {tag for tag, _ in page.tags}
    anchors = {f'#{each["id"]}' for _, each in page.tags if 'id' in each}
    links = {each['href'] for _, each in page.tags if 'href' in each}
    assert {'#parameters', '#errors'} <= links <= anchors
    assert not [each for _, each in page.tags if 'src' in each]
    assert 'landmarks.range_sigma0.005' in page.text
    assert page.text.index('Is my localization good?') < page.text.index('set aside')
    assert page.text.index(summary['verdict']) < page.text.index('Track')
    assert [
        name for name in summary['calibration'] if not (unit_of(name) and meaning_of(name))
    ] == []


def test_warnings_have_their_times(report):
    times = dict(zip(report[1]['warnings'], report[1]['warning_times'], strict=True))
    ((start, end),) = next(spans for text, spans in times.items() if 'no message on /gps' in text)
    assert 11 <= start < 13 and 14 <= end < 16  # From gps.timeout into the outage.


def test_the_truth_is_written_for_evo_beside_the_estimate(report):
    truth, ours = (np.loadtxt(report[0].with_name(f'{n}.tum')) for n in ('truth', 'trajectory'))
    assert truth.shape[1] == 8 and len(truth) > 170
    assert truth[-1, 1] == pytest.approx(np.interp(truth[-1, 0], *ours.T[:2]), abs=0.1)


@pytest.mark.parametrize('span', [(1.2, 1.9), (2.1, 9.0), (0.02, 500.0), (3.0, 3.0)])
def test_a_logarithmic_axis_has_labels_where_the_curve_is(span):
    curve = Curve('', np.arange(2.0), np.array(span))
    ticks = Canvas(1.0, []).lines('', [curve], least=0.01).plot.yaxis[0].ticker.ticks
    assert 0 < len(ticks) < 8 and span[0] <= min(ticks) and max(ticks) <= span[1]


def test_wheels_alone_get_no_empty_panel(tmp_path):
    world = world_of('outdoor', {'truth_rate': 0, 'imu.rate': 0, 'gps.rate': 0, 'route.wait': 0})
    text = Page(
        replayed(record(tmp_path / 'bag', world.run(5)), 'outdoor', '--set=sensors=[]')[0]
    ).text
    assert 'Track' in text and 'Velocity' in text
    for absent in ('set aside', 'Error in', 'Height', 'surprise', 'fixes', 'Longest wait'):
        assert absent not in text


def test_what_is_recorded_has_a_limit_and_keeps_its_peaks():
    series, spans = Series(100, peaks=1), Spans()
    for now in range(20_000):
        series.add(now, 7.0 if now == 4321 else 1.0)
        if now % 10 == 0 and not 5000 < now < 9000:
            spans.add(now)
    assert len(series) <= 400 and [4321, 7] in series.rows.tolist()
    assert np.diff(series.rows[:, 0]).max() < 600
    assert spans.rows == [[0, 5000], [9000, 19_990]]


@pytest.fixture(scope='module')
def browser():
    api = pytest.importorskip('playwright.sync_api', reason='Playwright is not installed')
    names = 'chromium', 'chromium-browser', 'google-chrome'
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip('Chromium is not installed')
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, timeout=PATIENCE_MS)


def opened(browser, path, **device):
    """Return the page once it is drawn, and a list that gets its errors and its requests."""
    page, faults = browser.new_context(offline=True, **device).new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    page.on('pageerror', faults.append)
    page.on('console', lambda message: message.type == 'error' and faults.append(message.text))
    page.on('request', lambda each: each.url.startswith('http') and faults.append(each.url))
    page.goto(path.as_uri())
    page.wait_for_selector('body[data-ready]')
    return page, faults


def until(condition, gesture=lambda: None):
    """Repeat a gesture until it has its effect: a busy page drops the pointer's events."""
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not condition():
        assert time.monotonic() < deadline
        gesture()
        time.sleep(0.2)


def point_at(page, title, across, down=0.4):
    """Return a place in a plot, as shares of its size."""
    plot = page.locator('figure', has_text=title).locator('.bk-Figure').first
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    return box['x'] + across * box['width'], box['y'] + down * box['height']


@pytest.mark.long
def test_it_is_explored_in_chromium(browser, report):
    page, faults = opened(browser, report[0], viewport={'width': 1400, 'height': 900})
    cursor, window = "kfloc.model('cursor').location", "kfloc.model('time')"

    def hover(title, *place):
        x, y = point_at(page, title, *place)
        page.mouse.move(x - 1, y)
        page.mouse.move(x, y)

    def drag():
        page.click('#whole')
        x, y = point_at(page, 'Velocity', 0.3, 0.2)
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 130, y + 60, steps=5)
        page.mouse.up()

    tooltip, title = page.get_by_text('true error:').first, 'Uncertainty of the position'
    until(lambda: page.evaluate(cursor) > 12 and tooltip.is_visible(), lambda: hover(title, 0.75))
    moment, x = page.evaluate(f"[{cursor}, kfloc.model('robot').data.x[0]]")
    rows = np.loadtxt(report[0].with_name('trajectory.csv'), delimiter=',', skiprows=1)
    assert x == pytest.approx(np.interp(moment, rows[:, 0] - rows[0, 0], rows[:, 1]), abs=0.05)
    assert f'x {x:.2f} m' in page.inner_text('#readout')

    until(lambda: page.evaluate(f'{window}.end - {window}.start < 6'), drag)
    start, end = page.evaluate(f'[{window}.start, {window}.end]')
    assert page.evaluate("kfloc.model('shown').data.x.length") > 1
    until(lambda: page.evaluate(f'{cursor} === 0'), lambda: page.evaluate('kfloc.moveTo(0)'))
    until(
        lambda: page.evaluate(f'{cursor} > {start - 0.1} && {cursor} < {end + 0.1}'),
        lambda: hover('Track', 0.5),
    )
    page.evaluate("kfloc.model('map').x_range.setv({start: 900, end: 901})")
    page.click('#whole')
    until(lambda: page.evaluate(f'{window}.start === 0 && {window}.end > 17'))
    until(lambda: page.evaluate("kfloc.model('map').x_range.start < 0"))
    page.locator('li', has_text='no message on /gps').locator('button').dispatch_event('click')
    until(lambda: page.evaluate(f'{cursor} >= 11 && {cursor} < 13'))

    assert page.evaluate("kfloc.model('rejected fixes').data_source.get_length()") > 0
    assert page.evaluate("kfloc.model('landmarks').data_source.get_length()") > 10
    page.uncheck('[data-layer=truth]')
    until(lambda: page.evaluate("!kfloc.model('truth').visible"))
    assert faults == [] and page.evaluate('window.broken') is None


@pytest.mark.long
def test_it_fits_a_phone_whose_finger_scrolls(browser, report):
    device = {'viewport': {'width': 360, 'height': 740}, 'is_mobile': True, 'has_touch': True}
    page, faults = opened(browser, report[0], **device)
    assert page.evaluate('document.documentElement.scrollWidth') == 360
    cells = "[...document.querySelectorAll('td')].map((td) => td.getBoundingClientRect().right)"
    assert max(page.evaluate(cells)) <= 360
    sizes = [each.bounding_box() for each in page.locator('.bk-Figure').all()]
    assert len(sizes) > 10 and all(s['width'] > 300 and s['height'] > 100 for s in sizes)
    tools = "[...Bokeh.documents[0].all_models].filter((each) => each.type === 'BoxZoomTool')"
    assert page.evaluate(f'{tools}.map((each) => each.active)') == [False] * len(sizes)
    until(
        lambda: page.evaluate("kfloc.model('cursor').location > 12"),
        lambda: page.touchscreen.tap(*point_at(page, 'Velocity', 0.8)),
    )
    assert faults == []
