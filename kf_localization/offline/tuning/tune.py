"""Runs the fits in turn, checks them on held-out data, and writes the result."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from kf_localization.configuration.files import ParameterFile, format_parameter_file
from kf_localization.errors import InputError
from kf_localization.files import refuse_overwrite, resolve_path, write_text
from kf_localization.offline.bags import Bag
from kf_localization.offline.feed import TRUTH, Feed, with_progress
from kf_localization.offline.tuning import geometry
from kf_localization.offline.tuning.findings import Findings
from kf_localization.offline.tuning.noise import SIGNIFICANT, NoiseFit, noise_groups
from kf_localization.offline.tuning.scoring import Drive, Score, Workers, workers
from kf_localization.parameters.schema import PATH_PARAMETERS
from kf_localization.pipeline import Pipeline


def tune(paths: Sequence[Path], config: ParameterFile, out: Path, truth: str | None) -> str:
    """Write a tuned parameter file, and return the account of it."""
    findings, bags = Findings(config.settings()), [Bag(path) for path in paths]
    bag_files = [path for bag in bags for path in (*bag.paths, bag.path / 'metadata.yaml')]
    refuse_overwrite([out], [*config.files(), *bag_files])
    drives = [_read(bag, config, truth) for bag in bags]
    with workers(config, drives) as pool:
        _fit(pool, findings, truth is not None)
        findings.changes = {name: float(f'{x:.4g}') for name, x in findings.changes.items()}
        before, after = pool.scores([{}, findings.changes], held_out=True)
    weights = _weights(before, after)
    gain = before.total(weights) - after.total(weights)
    lines = [f'Warning: {text}' for bag in bags for text in bag.warnings]
    lines += [f'Warning: {text}' for text in Pipeline(findings.settings).knowledge.notes]
    lines += _changes(findings)
    lines += [f'{bag.path}: {text}' for bag, text in zip(bags, after.remarks, strict=True) if text]
    lines += _check(before, after, gain)
    closer = before.rmse is not None and after.rmse is not None and after.rmse < 0.8 * before.rmse
    if gain < -SIGNIFICANT and not closer:
        findings.changes = {}
        lines.append(
            'The fit does worse there, so the file keeps your values. Try a longer drive.'
        )
    _write(config, findings, out)
    return '\n'.join([*lines, f'Wrote {out}'])


def _read(bag: Bag, config: ParameterFile, truth: str | None) -> Drive:
    feed = Feed(bag, Pipeline(config.settings()), config.namespace, truth)
    messages = [m for m in with_progress(feed, 'Reading') if truth or m[0] != TRUTH]
    return Drive(messages, feed.truth_datum() if truth else None)


def _weights(*scores: Score) -> dict[str, int]:
    return {n: max(s.samples.get(n, 0) for s in scores) for score in scores for n in score.samples}


def _fit(pool: Workers, findings: Findings, has_truth: bool) -> None:
    settings = findings.settings
    groups = noise_groups(settings)
    loose = {n: findings.clipped(n, 10 * findings.value(n)) for group in groups for n in group}
    # With far too little noise the filter may never find itself, and so has nothing to count.
    scores = pool.scores([{}, loose])
    weights = _weights(*scores)
    if not weights:
        truth = 'the truth cannot be scored' if has_truth else 'there is no --truth'
        advice = next(filter(None, scores[0].remarks), 'Run kfloc replay to see why')
        raise InputError(
            f'nothing to tune against: no sensor gave innovations, and {truth}. {advice}'
        )
    if has_truth:
        pool.stage('the geometry to the truth')
        geometry.fit_to_truth(pool, findings)
    if not settings.sensor:  # A drift or two from the truth cannot tell noise from geometry.
        return
    noise = NoiseFit(pool, findings, weights)
    pool.stage('the size of each noise')
    for group in reversed(groups):
        if names := [name for name in group if not name.endswith('wander_time')]:
            noise.fit_scale(names)
    if not has_truth:
        geometry.fit_by_calibration(pool, findings)
    pool.stage('time offsets')
    for sensor in settings.sensor:
        if sensor in weights:
            noise.fit_time_offset(sensor)
    pool.stage('all noises together')
    noise.fit_jointly([name for group in groups for name in group])
    if not has_truth:
        geometry.fit_by_calibration(pool, findings)


def _changes(findings: Findings) -> Iterator[str]:
    settings = findings.settings
    groups = [*geometry.parameters_of(settings).values(), *noise_groups(settings)]
    names = [name for group in groups for name in group]
    names += [f'{sensor}.time_offset' for sensor in settings.sensor]
    yield f'{"Parameter":36}{"Before":>10}{"After":>10}'
    for name in names:
        if name in findings.changes:
            yield f'{name:36}{findings.given(name):10.4g}{findings.changes[name]:10.4g}'
    unchanged = [name for name in names if name not in findings.changes]
    if confirmed := [name for name in unchanged if name in findings.revealed]:
        yield f'Good as they are: {", ".join(confirmed)}'
    if hidden := [name for name in unchanged if name not in findings.revealed]:
        yield f'Not revealed by this drive, and left alone: {", ".join(hidden)}'


def _check(before: Score, after: Score, gain: float) -> Iterator[str]:
    yield f'{"On the held-out last quarter":36}{"Before":>10}{"After":>10}'
    for name in after.nis:
        if name != TRUTH and name in before.nis:
            label = f'{name}: mean NIS (1 is right)'
            yield f'{label:36}{before.nis[name]:10.2f}{after.nis[name]:10.2f}'
    if before.rmse is not None and after.rmse is not None:
        yield f'{"position error, m RMS":36}{before.rmse:10.3f}{after.rmse:10.3f}'
    yield f'{"log-likelihood gained":46}{gain:10.1f}'


def _write(config: ParameterFile, findings: Findings, out: Path) -> None:
    values = {**config.values, **findings.changes}
    for name, value in values.items():
        relative = name.endswith(PATH_PARAMETERS) and value and value[0] not in '/~'
        if relative and '://' not in value:
            target = resolve_path(value, config.folder).resolve()
            values[name] = os.path.relpath(target, out.resolve().parent)
    comments = {name: f'Tuned; was {findings.given(name):.4g}.' for name in findings.changes}
    write_text(out, format_parameter_file(values, comments, 'Written by kfloc tune.', config.key))
