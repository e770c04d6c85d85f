"""CIR or jump-CIR whose parameters follow a Markov chain in continuous time (Weckend 2014, section 4.2).

    dλ = κᵢ (θᵢ - λ) dt + σᵢ √λ dW + dJᵢ   while the chain is in regime i.

The model is not affine, as κ and σ differ between regimes. `switching_bonds` gives its survival.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.cir import CIR, diffuse
from hazardgrid.models.affine.compiled import steps_to
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.common import Bools, Floats, Ints, ModelError, vector
from hazardgrid.models.contracts.underlying import SurvivalCurve
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.deterministic_rates import engines_from
from hazardgrid.models.engines.family import ANY_CURVE, Family, by_regime
from hazardgrid.models.engines.model import Engines, Model, SquareRootProcess
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.numerics.markov import checked_generator
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.switching.bonds import NODES, Batch, Bonds
from hazardgrid.models.switching.engines import FOR_STRIPS

REGIME_PARAMETERS = ("kappa", "theta", "sigma", "jump_rate", "jump_mean")
"""Those that each regime has for itself."""

_MOST_EVENTS, _RAREST, _FASTEST = 10_000, 0.005, 1e7


def parameter_names(regimes: int, *, jumps: bool) -> list[str]:
    """λ₀, each regime's own, and the rate of switches from each regime to each other one. Regimes count from 1."""
    numbers = range(1, regimes + 1)
    by_regime = [f"{name}_{number}" for number in numbers for name in REGIME_PARAMETERS[: 5 if jumps else 3]]
    return ["lambda0", *by_regime, *(f"switch_{i}_{j}" for i in numbers for j in numbers if i != j)]


def _is_one_regime(model: object) -> bool:
    return isinstance(model, AffineModel) and model.square_root is not None


@dataclasses.dataclass(frozen=True, eq=False)
class RegimeSwitching(Model):
    """CIR or jump-CIR whose parameters follow a Markov chain. The intensity does not move on a switch.

    Parameters
    ----------
    regimes : list of CIR or JumpCIR
        The dynamics in each regime. The chain starts in the first, at its `lambda0`.
    generator : square matrix
        `generator[i][j]` is the rate per year of switches from regime i to regime j. Each row sums to 0.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> calm, stressed = hg.CIR(0.01, 0.5, 0.01, 0.09), hg.CIR(0.01, 0.8, 0.05, 0.27)
    >>> hg.RegimeSwitching([calm, stressed], [[-0.5, 0.5], [1.5, -1.5]]).survival([1, 5]).round(4).tolist()
    [0.9887, 0.9179]
    """

    regimes: Sequence[CIR | JumpCIR]
    generator: Any

    def __post_init__(self) -> None:
        given = self.regimes
        if not (isinstance(given, Sequence) and given and all(map(_is_one_regime, given))):
            raise ModelError(f"regimes must be a list of CIR or JumpCIR models, not {given!r}")
        object.__setattr__(self, "regimes", tuple(given))
        object.__setattr__(self, "generator", checked_generator(self.generator, len(given)))
        if (fastest := np.abs(self.generator).max()) > _FASTEST:
            raise ModelError(f"generator: a regime is left {fastest:g} times a year; the limit is {_FASTEST:g}")

    @classmethod
    def of(cls, model: Any) -> RegimeSwitching:
        """A model with a `square_root`, as one regime or more."""
        return model if isinstance(model, cls) else cls([model], [[0.0]])

    @property
    def name(self) -> str:
        return "rs-jcir" if any("jump_rate" in each.parameters for each in self.regimes) else "rs-cir"

    @property
    def engines(self) -> Engines:
        return engines_from(FOR_STRIPS, tree=True)

    @property
    def survival_curve(self) -> SurvivalCurve:
        return _ResolvedCurve(self)

    @property
    def square_root(self) -> SquareRootProcess:
        return SquareRootProcess(self.lambda0, self._table, self.generator)

    def changed(self, changes: Changes) -> Model:
        return RegimeSwitching(changes.parts(self.regimes), changes.generator(self.generator))

    @property
    def lambda0(self) -> float:
        return self.regimes[0].lambda0

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name, in the order of the store's `parameter` axis."""
        count, jumps = len(self.regimes), self.name == "rs-jcir"
        by_regime, switches = self._table[:, : 5 if jumps else 3], self.generator[~np.eye(count, dtype=bool)]
        values = [self.lambda0, *by_regime.ravel().tolist(), *switches.tolist()]
        return dict(zip(parameter_names(count, jumps=jumps), values, strict=True))

    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no default up to each time, in years, to within 1e-8."""
        years = vector("times", np.ravel(times), allow_zero=True)
        survival, other = self._today(years)[:, 0]
        self._require(np.abs(survival - other) <= 1e-8, years)
        return np.asarray(np.clip(survival, 0, 1)).reshape(np.shape(times))

    def floor(self, t: Any) -> Any:
        """The lowest value of the intensity at `t` years, or one below it."""
        return self.regimes[0].floor(t) if len(self.regimes) == 1 else 0.0

    def sample(self, times: ArrayLike, paths: int, seed: int = 0) -> Floats:
        """Risk-neutral intensities of shape (path, time), drawn exactly at rising `times`."""
        rng, levels, regimes = stream(seed, "sample"), [np.full(paths, self.lambda0)], np.zeros(paths, dtype=np.int64)
        for step in steps_to(times):
            reached, regimes, _ = self.advance(rng, levels[-1], regimes, step, surviving=False)
            levels.append(reached)
        return np.stack(levels[1:], axis=1)

    def advance(
        self, rng: np.random.Generator, levels: Floats, regimes: Ints, step: float, *, surviving: bool
    ) -> tuple[Floats, Ints, Floats]:
        """Intensities, regimes and weights `step` years later, from one switch or jump to the next.

        If `surviving`, each diffusion is drawn given no default, and the weights are the probabilities of that.
        Rare kinds of event are then also drawn more often and weighted down, as a sample that misses one cannot tell.
        """
        kappa, drift, variance, jump_rate, jump_mean = (each[0] for each in self.batch.columns)
        # A jump counts as a switch to the same regime.
        rates = np.where(np.eye(kappa.size, dtype=bool), jump_rate, self.generator)
        drawn = np.maximum(rates, _RAREST / step) * (rates > 0) if surviving else rates
        events = np.cumsum(drawn, axis=1)
        if (most := events.max() * step) > _MOST_EVENTS:
            raise ModelError(f"{self.name}: up to {most:,.0f} switches and jumps a path are too many to simulate")
        levels, regimes, hazards = levels.copy(), regimes.copy(), np.zeros(levels.size)
        left = np.full(levels.size, float(step))
        while left.any():
            for regime, regime_model in enumerate(self.regimes):
                if not (at := np.flatnonzero((regimes == regime) & (left > 0))).size:
                    continue
                rate = events[regime, -1]
                spans = np.minimum(left[at], rng.standard_exponential(at.size) / rate) if rate else left[at]
                if surviving:
                    constants, loadings = CIR(
                        0.0, regime_model.kappa, regime_model.theta, regime_model.sigma
                    ).hazard_rows(spans)[:2]
                    hazards[at] += constants + loadings * levels[at] - (drawn - rates)[regime].sum() * spans
                levels[at] = diffuse(rng, levels[at], spans, drift[regime], kappa[regime], variance[regime], surviving)
                left[at] -= spans
                at = at[left[at] > 0]
                regimes[at] = np.searchsorted(events[regime, :-1], rate * rng.random(at.size), side="right")
                hazards[at] += np.log(drawn[regime, regimes[at]] / rates[regime, regimes[at]])
                at = at[regimes[at] == regime]
                levels[at] += jump_mean[regime] * rng.standard_exponential(at.size)
        return levels, regimes, np.exp(-hazards)

    def _today(self, years: Floats) -> Floats:
        """By (resolution, survival or forward hazard, time). The second resolution is there to judge the first."""
        return np.array([Bonds(years, nodes).today(self.batch) for nodes in (NODES, NODES - 3)])[:, :, 0]

    def _require(self, resolved: Bools, years: Floats) -> None:
        if not resolved.all():
            raise ModelError(f"{self.name}: the intensity is too high to resolve survival to {years[~resolved][0]:g}y")

    def resolved_survival(self, years: Floats) -> Floats:
        """Survival that is right in proportion too, so that one may divide by it."""
        survival, other = self._today(years)[:, 0]
        self._require(np.abs(survival - other) < 1e-6 * survival, years)
        return np.asarray(survival)

    def forward_hazards(self, years: Floats) -> Floats:
        hazards, other = self._today(years)[:, 1]
        self._require(np.abs(hazards - other) <= 1e-7 + 1e-5 * hazards, years)
        return np.asarray(hazards)

    @property
    def is_certain(self) -> bool:
        """Whether all the regimes that can be reached move the intensity along one and the same path."""
        reached = np.linalg.matrix_power(
            (self.generator > 0) | np.eye(len(self.regimes), dtype=bool), len(self.regimes)
        )
        kappa, drift, variance, jump_rate, _ = (each[0, reached[0]] for each in self.batch.columns)
        return not (variance.any() or jump_rate.any() or np.ptp(kappa) or np.ptp(drift))

    @property
    def batch(self) -> Batch:
        return Batch(np.array([self.lambda0]), self._table[None], self.generator[None])

    @property
    def _table(self) -> Floats:
        """A row for each regime: kappa, theta, sigma, jump_rate, jump_mean."""
        return np.array([[getattr(each, name, 0.0) for name in REGIME_PARAMETERS] for each in self.regimes])


class _ResolvedCurve(NamedTuple):
    model: RegimeSwitching

    def survival(self, times: ArrayLike) -> Floats:
        return self.model.resolved_survival(np.array(times, dtype=np.float64).ravel()).reshape(np.shape(times))


class RegimeFamily(Family):
    """CIR or jump-CIR in any number of regimes, with given parameters."""

    def __init__(self, base: AffineFamily) -> None:
        self.base, self.name = base, f"rs-{base.name}"

    @property
    def keys(self) -> dict[str, bool]:
        return self.base.keys | {"generator": True}

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        values = dict(table)
        generator = values.pop("generator")
        regimes = by_regime(values, len(generator) if isinstance(generator, list) else 1)
        return RegimeSwitching([self.base.kind(**each) for each in regimes], generator)

    @functools.cached_property
    def example(self) -> Model:
        return self.given(self.base.example.parameters | {"generator": [[-1, 1], [1, -1]]}, ANY_CURVE)
