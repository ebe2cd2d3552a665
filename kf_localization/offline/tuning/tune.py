"""Gathers the findings, tries them, and writes those that do no harm."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.common.files import keep_a_copy, refuse_overwrite, resolve_path, write_text
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.tuning.findings import Findings
from kf_localization.offline.tuning.hindsight import fit_constants, fit_noises
from kf_localization.offline.tuning.spread import fit_spread
from kf_localization.offline.tuning.trial import Material, Part, Trial, run_trial
from kf_localization.offline.tuning.truth_fit import fit_to_truth
from kf_localization.parameters.schema import PATH_PARAMETERS
from kf_localization.pipeline.parameter_file import ParameterFile, format_parameter_file
from kf_localization.pipeline.pipeline import Pipeline

_HEADER = 'Written by kfloc tune.'
_SIGNIFICANT, _NOTABLE = 6.0, 0.03
"""A loss of log-likelihood counts from these, in all and for each innovation."""
_WORSE, _BETTER = 1.02, 0.8
"""Factors on the position error."""
_OFTEN_ENOUGH, _SELDOM = 0.9, 0.85
"""Shares of the truth inside the ellipse. Below the second, none may be lost."""


def tune(paths: Sequence[Path], config: ParameterFile, out: Path, truth: str | None) -> str:
    """Write a tuned parameter file, and return the account of it."""
    material = Material(config, [Bag(path) for path in paths], truth)
    bag_files = [p for bag in material.bags for p in (*bag.paths, bag.path / 'metadata.yaml')]
    refuse_overwrite([out], [*config.files(), *bag_files])
    before = run_trial(material, {}, 'Learning')
    if not (before.whole.tallies or before.whole.errors):
        lack = 'the truth cannot be scored' if truth else 'there is no --truth'
        advice = next(filter(None, [*before.remarks, *before.warnings]), 'Add a sensor, or truth')
        raise InputError(
            f'nothing to tune against: no sensor has checked the wheels, and {lack}. {advice}'
        )
    findings, after, refused = _best(material, before)
    warnings = dict.fromkeys([*after.warnings, *Pipeline(findings.settings).health.warnings])
    lines = [f'Warning: {text}' for text in warnings]
    if warnings:
        lines.append(
            'Tuning mends none of these. If one is about the set-up, mend it and tune again.'
        )
    lines += [*_changes(findings), *findings.advice]
    if refused:
        lines.append(f'Tried, but did worse, so your values stay: {", ".join(refused)}')
    remarks = zip(material.bags, after.remarks, strict=True)
    lines += [f'{bag.path}: {text}' for bag, text in remarks if text]
    lines += _table('Over the whole drive', before.whole, after.whole)
    lines += _table('On the held-out last quarter', before.held_out, after.held_out)
    if before.whole.tallies:
        lines.append('A mean NIS below about 2 is usual, and a lower one is no better.')
    lines += _set_aside(out)
    _write(config, findings, out)
    return '\n'.join([*lines, f'Wrote {out}'])


def _best(material: Material, before: Trial) -> tuple[Findings, Trial, list[str]]:
    """Add the stages' findings in turn; return them, their trial, and the parameters refused."""
    findings, trial = Findings(material.config.settings()), before
    refused: list[str] = []
    stages = [fit_noises, fit_constants] + [fit_to_truth, fit_spread] * bool(material.truth)
    for stage in stages:
        stage(material, candidate := findings.copy(), trial)
        changed = [n for n, value in candidate.changes.items() if value != findings.changes.get(n)]
        result = run_trial(material, candidate.changes, 'Checking') if changed else trial
        if changed and (_does_harm(trial, result) or _does_harm(before, result)):
            refused += changed
            findings.revealed, findings.advice = candidate.revealed, candidate.advice
        else:
            findings, trial = candidate, result
    refused = [name for name in dict.fromkeys(refused) if name not in findings.changes]
    findings.revealed = {n: known for n, known in findings.revealed.items() if n not in refused}
    return findings, trial, refused


def _does_harm(before: Trial, after: Trial) -> bool:
    """Judge by the truth where there is one, and by how well the measurements were predicted."""
    if old := before.whole.pooled:
        new = after.whole.pooled
        if not new or new.rmse > _WORSE * old.rmse:
            return True
        if new.coverage < max(min(old.coverage - 0.02, _OFTEN_ENOUGH), min(old.coverage, _SELDOM)):
            return True
        if new.rmse < _BETTER * old.rmse or new.coverage > old.coverage + 0.03:
            return False
    return _is_less_likely(before.whole, after.whole) or _is_less_likely(
        before.held_out, after.held_out
    )


def _is_less_likely(before: Part, after: Part) -> bool:
    """Compare means, with the same weights, so that losing measurements gains nothing."""
    loss = count = 0.0
    for name, old in before.tallies.items():
        if (new := after.tallies.get(name)) is None or new.count < 0.8 * old.count - 5:
            return True
        loss, count = loss + old.count * new.cost / new.count - old.cost, count + old.count
    return loss > max(_SIGNIFICANT, _NOTABLE * count)


def _changes(findings: Findings) -> Iterator[str]:
    if findings.changes:
        yield f'{"Parameter":36}{"Before":>10}{"After":>10}  From'
    else:
        yield 'Nothing is changed.'
    for name, value in findings.changes.items():
        was, source = _shown(findings.given(name)), findings.sources[name]
        yield f'{name:36}{was:>10}{_shown(value):>10}  {source}'
    unchanged = {n: known for n, known in findings.revealed.items() if n not in findings.changes}
    if confirmed := [name for name, known in unchanged.items() if known]:
        yield f'Good as they are: {", ".join(confirmed)}'
    if hidden := [name for name, known in unchanged.items() if not known]:
        yield f'Not revealed by this drive, and left alone: {", ".join(hidden)}'


def _shown(value: float) -> str:
    return str(value).lower() if isinstance(value, bool) else f'{value:.4g}'


def _table(title: str, before: Part, after: Part) -> Iterator[str]:
    yield f'{title:36}{"Before":>10}{"After":>10}'
    for name, new in sorted(after.tallies.items()):
        if old := before.tallies.get(name):
            label = f'{name}: mean NIS'
            yield f'{label:36}{old.nis / old.count:10.2f}{new.nis / new.count:10.2f}'
    if (was := before.pooled) and (now := after.pooled):
        yield f'{"position error, m RMS":36}{was.rmse:10.3f}{now.rmse:10.3f}'
        yield f'{"truth inside the 95 % ellipse":36}{was.coverage:10.0%}{now.coverage:10.0%}'


def _set_aside(out: Path) -> list[str]:
    """Keep a copy of a file that is about to be replaced, unless `tune` wrote it."""
    old = out.read_bytes() if out.is_file() else b''
    if not old or old.startswith(f'# {_HEADER}'.encode()):
        return []
    return [f'{out} held something else, which is kept as {keep_a_copy(out)}']


def _write(config: ParameterFile, findings: Findings, out: Path) -> None:
    values = {**config.values, **findings.changes}
    for name, value in values.items():
        relative = name.endswith(PATH_PARAMETERS) and value and value[0] not in '/~'
        if relative and '://' not in value:
            target = resolve_path(value, config.folder).resolve()
            values[name] = os.path.relpath(target, out.resolve().parent)
    comments = {
        name: f'Tuned by {findings.sources[name]}; was {_shown(findings.given(name))}.'
        for name in findings.changes
    }
    write_text(out, format_parameter_file(values, comments, _HEADER, config.key))
