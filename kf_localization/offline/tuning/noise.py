"""Fits noises and time offsets by the likelihood of the innovations."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, minimize_scalar

from kf_localization.filters.core import Array
from kf_localization.offline.tuning.findings import Findings
from kf_localization.offline.tuning.scoring import Workers
from kf_localization.parameters.schema import Settings
from kf_localization.sensors import sensors_of

SIGNIFICANT = 6.0
"""A change must gain this much log-likelihood; real innovations are not quite independent."""
_REACH = math.log(30)
_PROBE = math.log(2)
_MAX_OFFSET = 0.6
_ITERATIONS = 10


def noise_groups(settings: Settings) -> list[list[str]]:
    """Return the noise parameters of the drive and each sensor. One set to zero stays so."""
    groups = [['drive.wheel_noise', 'drive.side_noise', 'drive.turn_noise']]
    for name, sensor in sensors_of(settings).items():
        groups.append([f'{name}.{each}' for each in sensor.noises()])
    slots = settings.slots()
    return [[name for name in group if slots[name].value] for group in groups]


class NoiseFit:
    """Works on logarithms, since a noise is wrong by a factor."""

    def __init__(self, workers: Workers, findings: Findings, weights: Mapping[str, int]) -> None:
        self._workers, self._findings, self._weights = workers, findings, weights

    def _scaled(self, logs: Mapping[str, float]) -> dict[str, float]:
        findings = self._findings
        scaled = {n: findings.clipped(n, findings.value(n) * math.exp(x)) for n, x in logs.items()}
        return {**findings.changes, **scaled}

    def _costs(self, names: Sequence[str], points: Sequence[Array]) -> Array:
        candidates = [self._scaled(dict(zip(names, point, strict=True))) for point in points]
        return self._workers.totals(candidates, self._weights)

    def fit_scale(self, names: Sequence[str]) -> None:
        """Scale a sensor's noises together, which brings a gross error within reach."""

        def cost(log: float) -> float:
            return float(self._costs(names, [np.full(len(names), log)])[0])

        here, lower, higher = self._costs(names, [np.full(len(names), x) for x in (0, -1.2, 1.2)])
        if here - min(lower, higher) > SIGNIFICANT:
            bounds = (-_REACH, 0) if lower < higher else (0, _REACH)
            best = minimize_scalar(cost, bounds=bounds, method='bounded', options={'xatol': 0.2})
            if best.fun < here:
                self._findings.changes.update(self._scaled(dict.fromkeys(names, best.x)))

    def fit_jointly(self, names: Sequence[str]) -> None:
        """Fit all noises that the data respond to; put back those whose change gains little."""
        up, down, responsive = self._probe(names)
        free = [name for name, responds in zip(names, responsive, strict=True) if responds]
        if free:
            curvature = np.maximum(up + down, np.abs(up - down) / 2)[responsive] / _PROBE**2
            self._minimise(free, np.sqrt(curvature))
        self._keep_significant(names)
        kept = [name for name in free if name not in self._findings.changes]
        self._findings.revealed.update(compress(kept, self._probe(kept)[2]))

    def _probe(self, names: Sequence[str]) -> tuple[Array, Array, NDArray[np.bool_]]:
        """Return the cost of doubling and of halving each noise, and whether either matters."""
        probes = _PROBE * np.eye(len(names))
        costs = self._costs(names, [np.zeros(len(names)), *probes, *-probes])
        up, down = (costs[1:] - costs[0]).reshape(2, len(names))
        return up, down, np.maximum(np.abs(up), np.abs(down)) > SIGNIFICANT / 2

    def _minimise(self, names: Sequence[str], scale: Array) -> None:
        step = 0.06  # Wide, as gates make the cost rough.

        def cost_and_gradient(scaled: Array) -> tuple[float, Array]:
            point = scaled / scale
            costs = self._costs(names, [point, *(point + step * np.eye(len(names)))])
            # Less the forward difference's bias, at the curvature that `scale` was made from.
            return float(costs[0]), (costs[1:] - costs[0]) / step / scale - step * scale / 2

        best = minimize(
            cost_and_gradient,
            np.zeros(len(names)),
            jac=True,
            method='L-BFGS-B',
            bounds=[(-_REACH * each, _REACH * each) for each in scale],
            options={'maxfun': _ITERATIONS, 'maxls': 3, 'gtol': 1.0},
        )
        self._findings.changes.update(self._scaled(dict(zip(names, best.x / scale, strict=True))))

    def _keep_significant(self, names: Sequence[str]) -> None:
        changes = self._findings.changes
        for name in [each for each in names if each in changes]:
            without = {key: value for key, value in changes.items() if key != name}
            kept, undone = self._workers.totals([changes, without], self._weights)
            if undone - kept < SIGNIFICANT:
                del changes[name]
            else:
                self._findings.revealed.add(name)

    def fit_time_offset(self, sensor: str) -> None:
        """Shift a sensor's stamps against the wheels', judged by its own innovations."""
        findings, name = self._findings, f'{sensor}.time_offset'
        start, weights = findings.value(name), {sensor: self._weights[sensor]}
        room = {'history': min(findings.value('history') + _MAX_OFFSET, 30.0)}

        def costs(*shifts: float) -> Array:
            candidates = [{**findings.changes, **room, name: start + shift} for shift in shifts]
            return self._workers.totals(candidates, weights)

        here, earlier, later = costs(0.0, -0.1, 0.1)
        if max(abs(earlier - here), abs(later - here)) < SIGNIFICANT / 2:
            return
        findings.revealed.add(name)
        reach = 0.1 if here < min(earlier, later) else _MAX_OFFSET
        best = minimize_scalar(
            lambda shift: costs(shift)[0],
            bounds=(-reach, reach),
            method='bounded',
            options={'xatol': 0.004},
        )
        if here - best.fun > SIGNIFICANT and abs(best.x) > 0.003:
            findings.changes[name] = round(start + float(best.x), 3)
