"""Gathers the findings, tries them, and writes those that do no harm."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.common.files import keep_a_copy, refuse_overwrite, resolve_path, write_text
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.tuning.ellipse_size import fit_ellipse_size
from kf_localization.offline.tuning.findings import Findings
from kf_localization.offline.tuning.hindsight import fit_constants, fit_noises
from kf_localization.offline.tuning.trial import Material, Part, Trial, run_trial
from kf_localization.offline.tuning.truth_fit import fit_to_truth
from kf_localization.parameters.schema import PATH_PARAMETERS
from kf_localization.pipeline.parameter_file import ParameterFile, format_parameter_file
from kf_localization.pipeline.pipeline import Pipeline

_HEADER = 'Written by kfloc tune.'
_SIGNIFICANT = 6.0
"""A smaller loss of log-likelihood in all may be chance."""
_NOTABLE = 0.03
"""A smaller loss of log-likelihood for each innovation does not matter."""
_WORSE = 1.02
"""A change that multiplies the position error by more than this does harm."""
_BETTER = 0.8
"""One that multiplies it by less is kept, whatever the likelihood says."""
_OFTEN_ENOUGH = 0.9
"""The coverage, or share of the truth inside the ellipse, may always fall this far."""
_SELDOM = 0.85
"""Below this coverage none may be lost."""
_COVERAGE_LOSS = 0.02
"""Between those two, this much coverage may be lost."""
_COVERAGE_GAIN = 0.03
"""A change that gains more coverage than this is kept, whatever the likelihood says."""
_KEPT_SHARE = 0.8
"""A change must keep this share of each source's innovations, for the means to compare."""
_SPARE_INNOVATIONS = 5
"""So many more may be lost, which spares a source that has few."""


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
    findings = Findings(material.config.settings())
    trial = before
    refused: list[str] = []
    stages: list[Callable[[Material, Findings, Trial], None]] = [fit_noises, fit_constants]
    if material.truth:
        stages += [fit_to_truth, fit_ellipse_size]
    for stage in stages:
        candidate = findings.copy()
        stage(material, candidate, trial)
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
        least_coverage = max(
            min(old.coverage - _COVERAGE_LOSS, _OFTEN_ENOUGH), min(old.coverage, _SELDOM)
        )
        if new.coverage < least_coverage:
            return True
        if new.rmse < _BETTER * old.rmse or new.coverage > old.coverage + _COVERAGE_GAIN:
            return False
    parts = (before.whole, after.whole), (before.held_out, after.held_out)
    return any(_is_less_likely(*pair) for pair in parts)


def _is_less_likely(before: Part, after: Part) -> bool:
    """Tell whether the innovations have become clearly less likely.

    Each source's mean cost is weighted by its count before, so losing measurements gains nothing:

        loss = sum over the sources of count_before (mean cost after - mean cost before)
    """
    loss = 0.0
    count = 0
    for name, old in before.tallies.items():
        new = after.tallies.get(name)
        if new is None or new.count < _KEPT_SHARE * old.count - _SPARE_INNOVATIONS:
            return True
        loss += old.count * new.cost / new.count - old.cost
        count += old.count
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
