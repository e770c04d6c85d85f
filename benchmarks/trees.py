"""Trees: the backward induction against vectorised numpy on the same nodes and probabilities, and peak memory."""

from __future__ import annotations

import functools
import subprocess
import sys
from collections.abc import Callable, Iterator

import numpy as np

import hazardgrid as hg
from benchmarks.harness import ROOT, Result, seconds
from benchmarks.papers.weckend import CALIBRATED, FELLER, MARKET, allianz
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.tree.branches import MOMENT_MATCHED
from hazardgrid.models.engines.tree.coupling import couple, joint_probabilities
from hazardgrid.models.engines.tree.engine import dynamics_of
from hazardgrid.models.engines.tree.factor import Run
from hazardgrid.models.engines.tree.lattice import Tree
from hazardgrid.models.engines.tree.rollback import ON_DEFAULT, roll_back
from hazardgrid.models.engines.tree.times import Times

_LAYERS, _STEPS = 4, 24

_LOAN = """
import resource, hazardgrid as hg
from benchmarks.papers.weckend import FELLER, MARKET, allianz
loan = hg.Loan(10, drawdown=True, prepayment=True)
hg.price(FELLER.model(allianz(), 3, 0.5, jumps=True), MARKET, loan, steps={steps}, tree="{tree}")
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def numpy_induction(
    rate: Run, intensity: Run, shifts: Floats, lost: Floats, outer: Floats
) -> Callable[[Floats], Floats]:
    """For values by (regime, layer, rate node, intensity node). Whatever does not change is prepared here, untimed."""
    regimes, count = len(rate.switches), intensity.ends.size
    joint = joint_probabilities(rate, intensity, outer)
    jumps = np.tile(np.eye(count), (regimes, 1, 1))
    for matrix, (weights, decays) in zip(jumps, intensity.jumps, strict=True):
        added = np.zeros(count)
        for j in range(count - 2, -1, -1):
            added *= decays[j]
            added[j : j + 2] += -weights[j], weights[j]
            matrix[:, j] += added
    discounts, survivals = (np.exp(-run.ends * run.step / 2) for run in (rate, intensity))
    lost, rows = lost[:, None, None], range(3) if rate.ends.size > 1 else [1]

    def induction(values: Floats) -> Floats:
        for rate_shift, shift in shifts.T[::-1]:
            discount, alive = discounts[:, None] * rate_shift, survivals * shift
            if regimes > 1:
                values = np.tensordot(rate.switches, values, 1)
            later, values = values * (discount * alive) + lost * (1 - alive), np.zeros(values.shape)
            for s in range(regimes):
                jumped = later[s] @ jumps[s] if intensity.jumps.any() else later[s]
                for b in range(3):
                    columns = jumped.take(intensity.branches.targets[s, b], axis=2)
                    for a in rows:
                        values[s] += joint[s, a, b] * columns.take(rate.branches.targets[s, a], axis=1)
            values = values * (discount * alive) + lost * (1 - alive) * discount
        return values

    return induction


def _ratio(title: str, model: hg.SSRD | hg.Shifted, steps: int) -> Result:
    times = Times(np.array([0.0, 10.0]), np.array([steps]))
    tree = Tree.grown(dynamics_of(model, MARKET, Method()), times, MOMENT_MATCHED)
    rate, intensity = tree.rate.periods[0][-1], tree.intensity.periods[0][-1]
    shifts = np.array([tree.rate.shifts[-_STEPS:], tree.intensity.shifts[-_STEPS:]])
    payments, outer = np.zeros((_STEPS, 3, _LAYERS)), couple(tree.coupling, rate, intensity)
    payments[:, ON_DEFAULT] = np.linspace(0, 1, _LAYERS)
    values = np.random.default_rng(0).random((len(rate.switches), rate.ends.size, intensity.ends.size, _LAYERS))
    start = np.moveaxis(values, -1, 1).copy()
    baseline = functools.partial(numpy_induction(rate, intensity, shifts, payments[0, ON_DEFAULT], outer), start)
    ours = functools.partial(roll_back, values, rate, intensity, shifts, payments, outer)
    np.testing.assert_allclose(np.moveaxis(ours(), -1, 1), baseline(), atol=1e-12)
    slow, fast = seconds(baseline), seconds(ours, 15)
    each, nodes = 1e9 / (_STEPS * start.size), " × ".join(map(str, values.shape[:3]))
    return Result(f"{title}, ×", slow / fast, f"{slow * each:.1f} ns : {fast * each:.2f} ns a value, {nodes}", 10)


def _megabytes(tree: str, steps: int) -> Result:
    command = [sys.executable, "-c", _LOAN.format(steps=steps, tree=tree)]
    peak = float(subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout)
    return Result(f"3-regime loan with jumps, {tree}, MB", peak, f"the whole process, {steps} steps", at_most=1000)


def measure(steps: int = 1000) -> Iterator[Result]:
    curve = allianz()
    yield _ratio("one factor", CALIBRATED.model(curve).intensity, 4 * steps)
    yield _ratio("two correlated factors", CALIBRATED.model(curve, 1, 0.5), steps)
    yield _ratio("the same, with 3 regimes and jumps", FELLER.model(curve, 3, 0.5, jumps=True), steps)
    yield _megabytes("moment-matched", steps)
    yield _megabytes("brigo-mercurio", steps)
