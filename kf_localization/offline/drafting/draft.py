"""Chooses the drive, adds the sensors, checks the draft and writes it."""

from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.common.files import refuse_overwrite, write_text
from kf_localization.messages import records
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.drafting.check import check_by_replay
from kf_localization.offline.drafting.joints import Joints, put_length
from kf_localization.offline.drafting.sheet import CHECK, Sheet
from kf_localization.offline.drafting.survey import Survey
from kf_localization.pipeline.parameter_file import FILL_IN


def draft_parameter_file(bag_path: Path, out: Path, force: bool = False) -> str:
    """Write the draft, and return what is left to do."""
    bag = Bag(bag_path)
    refuse_overwrite([out], [*bag.paths, bag.path / 'metadata.yaml'])
    if out.exists() and not force:
        raise InputError(f'{out} exists and may hold your own work; pass --force to replace it')
    sheet = Sheet(Survey(bag), out.resolve().parent)
    if sheet.base != 'base_link':
        sheet.put('base_link_frame', sheet.base, "The root of the robot's own frames.")
    _add_drive(sheet)
    sheet.add_sensors()
    kind, sensors = sheet.values['drive.type'], ', '.join(sheet.sensors) or 'none'
    if kind == 'none' and not sheet.sensors:
        if text := _only_on_tf(sheet.survey):
            raise InputError(f'{bag.path}: {text}')
        raise InputError(f'{bag.path} has no JointState or wheel Odometry topic, and no sensor')
    verdict = check_by_replay(sheet)
    write_text(out, sheet.text(f'Drafted by kfloc init from {bag.path.name!r}. {verdict}'))
    lines = [f'Warning: {text}' for text in bag.warnings]
    lines.append(f'Wrote {out}: drive {kind}, sensors {sensors}. {verdict}')
    lines += (
        f'Left out: {t}, which does not move as this robot does.' for t in sheet.survey.foreign
    )
    if sheet.missing:
        lines.append(
            f'The bag does not show {", ".join(sheet.missing)}. On each line that says {FILL_IN},'
            ' remove the first # and give the value.'
        )
    lines += (f'{CHECK} {name}: {text}' for name, texts in sheet.doubts.items() for text in texts)
    return '\n'.join([*lines, f'Next: kfloc replay {bag_path} --config {out} --out result'])


def _add_drive(sheet: Sheet) -> None:
    """Prefer joints whose geometry is known, then the driver's odometry, then lines to fill in."""
    survey = sheet.survey
    joints = {topic: Joints(sheet, topic) for topic in survey.topics(records.JOINT_STATE)}
    incomplete = None
    for each in joints.values():
        for draft in each.drafts():
            if not draft.missing:
                return sheet.add(draft)
            incomplete = incomplete or draft
    if odometry := survey.wheel_odometry():
        reason = 'has no wheel joints'
        if incomplete:
            kind = incomplete.values['drive.type']
            reason = f'does not show the geometry of its {kind} drive'
        sheet.put('drive.type', 'odometry', f'The bag {reason}, so the odometry is used.')
        return sheet.put('drive.topic', odometry.lstrip('/'))
    if incomplete:
        sheet.doubt('drive.type', _only_on_tf(survey))
        return sheet.add(incomplete)
    if unknown := [(topic, each) for topic, each in joints.items() if len(each.names) > 1]:
        return _add_blanks(sheet, unknown[0][0], unknown[0][1].names)
    others = survey.other_odometry()
    sheet.put('drive.type', 'odometry' if others else 'none')
    if others:
        sheet.put('drive.topic', others[0].lstrip('/'))
    text = _only_on_tf(survey) or 'the bag has no wheels; record them if the robot has any'
    return sheet.doubt('drive.type', text)


def _only_on_tf(survey: Survey) -> str:
    if not (link := survey.odometry_on_tf()):
        return ''
    return (
        f'the odometry is only on /tf, as {link}, and that is not read as the wheels. Record the'
        " driver's odom topic or joint_states too"
    )


def _add_blanks(sheet: Sheet, topic: str, names: list[str]) -> None:
    sheet.put('drive.type', 'differential')
    sheet.doubt('drive.type', 'neither names nor a description show what the joints are')
    sheet.put('drive.topic', topic.lstrip('/'))
    for side in ('left', 'right'):
        sheet.put(f'drive.{side}_wheel_names', None, f'front to rear, of {names[:20]}.')
    put_length(sheet, 'wheel_radius', None)
    put_length(sheet, 'wheel_separation', None)
