"""Replays a draft, and marks whatever the run does not bear out."""

import re
from itertools import takewhile

from kf_localization.common.errors import InputError, one_line
from kf_localization.health.input_health import InputHealth
from kf_localization.offline.drafting.sheet import Sheet
from kf_localization.offline.replay.feed import TRUTH, Feed, with_progress
from kf_localization.offline.replay.run import Run
from kf_localization.parameters.schema import DRIVE
from kf_localization.pipeline.checkup import filter_state
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline

_LONGEST = 600.0
"""A draft is tried on this much of the bag, which keeps `init` quick on a long one, s."""
_OF_THE_DRIVE = {'silent', 'never', 'too late', 'recovered', 'no fix', 'frame'}
_OF_THE_DRIVE |= {'wheels', 'sliding', 'lifted', 'blind', 'pause'}
"""Warnings that tell of what happened on the way, or that the draft already explains."""
_TOLERANCES = {'wheel_scale': 0.1, 'track_scale': 0.15}


def check_by_replay(sheet: Sheet) -> str:
    """Return a sentence on what the replay has shown."""
    if sheet.missing:
        return 'It cannot be replayed yet, so nothing has checked it.'
    try:
        settings = build_settings({**sheet.values, 'max_output_rate': 10}, sheet.folder)
        run = Run(pipeline := Pipeline(settings))
        feed = with_progress(Feed(sheet.survey.bag, pipeline), 'Checking')
        messages = takewhile(lambda _: pipeline.health.now < _LONGEST, feed)
        run.play(each for each in messages if each[0] != TRUTH)
    except InputError as error:
        sheet.doubt(DRIVE, f'it cannot be replayed: {one_line(error)}')
        return 'It could not be replayed.'
    before = sum(map(len, sheet.doubts.values()))
    _mark_warnings(sheet, pipeline)
    _mark_geometry(sheet, pipeline)
    for name, record in pipeline.health.inputs.items():
        if name not in sheet.doubts:
            sheet.doubt(name, _mostly_refused(record))
    if run.located_row is None and not sheet.doubts.get('sensors'):
        sheet.doubt('sensors', f'the robot was never located ({filter_state(pipeline.snapshot)})')
    replayed = f'A replay of {pipeline.health.now:.0f} s'
    if sum(map(len, sheet.doubts.values())) > before:
        return f'{replayed} does not bear all of it out.'
    if not settings.sensor:
        return f'{replayed} ran, but no sensor was there to check the wheels.'
    return f'{replayed} found nothing against it.'


def _mark_warnings(sheet: Sheet, pipeline: Pipeline) -> None:
    """Put each warning beside the first line that it names, or else beside its source."""
    for (source, key), text in pipeline.health.wordings.items():
        if key not in _OF_THE_DRIVE:
            words = (word.rstrip('.') for word in re.findall(r'\w+\.[\w.]+', text))
            group = source if source in pipeline.settings.inputs else 'sensors'
            name = next((word for word in words if sheet.values.get(word)), group)
            sheet.doubt(name, text.removeprefix(f'{name}: '))


def _mark_geometry(sheet: Sheet, pipeline: Pipeline) -> None:
    learned, lengths = pipeline.calibration(), pipeline.drive.lengths
    names = {'wheel_scale': 'wheel_radius', 'track_scale': lengths and lengths[0]}
    for quantity, tolerance in _TOLERANCES.items() if learned and lengths else ():
        value, sigma = learned[quantity]['value'], learned[quantity]['sigma']
        name = f'drive.{names[quantity]}'
        is_skid = quantity == 'track_scale' and value > 1 and pipeline.drive.skids
        if abs(value - 1) > max(tolerance, 3 * sigma) and not (is_skid or name in sheet.doubts):
            sheet.doubt(name, f'in the replay it acts as {value:.2f} times this')


def _mostly_refused(record: InputHealth) -> str:
    refused = record.rejected.total()
    if refused <= record.accepted:
        return ''
    share, (reason, _) = refused / (refused + record.accepted), record.rejected.most_common(1)[0]
    return f'{share:.0%} of its measurements were not used, mostly as "{reason}"'
