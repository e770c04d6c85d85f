"""The Cheyette models of the credit spread (Natcheva-Acar, Acar and Krekel 2009, section 3).

    s(t) = hazard(t) + X,   dX = (Φ - κX) dt + σₛ dW,   dΦ = (σₛ² - 2κΦ) dt.

The spread s is the default intensity, and survival matches the curve whatever σₛ is.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from hazardgrid.models.cheyette.elastic import NEVER, Elastic
from hazardgrid.models.cheyette.monte_carlo import DisplacedPaths, ElasticPaths
from hazardgrid.models.cheyette.pde import Solver
from hazardgrid.models.common import Floats, ModelError, number
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.deterministic_rates import engines_from
from hazardgrid.models.engines.family import Batched, OptionFamily, Parameter, check_limits, keys_of, log_uniform
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.model import SIMULATION, Engine, Engines, MatchedModel, Model
from hazardgrid.models.engines.monte_carlo.driver import time_values
from hazardgrid.models.engines.monte_carlo.strips import FINE_PATHS, SEARCH_PATHS, CommonPaths, QuasiRandom
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.hazard_curve import HazardCurve

SEARCH_GRIDS, FINE_GRIDS = (1, 2), (3, 5)

_KAPPA = Parameter("speed at which a shock to the forward hazards fades with maturity, per year", -0.5, 3.0)
_LIMITS = {"kappa": (-1.0, 10.0), "cap": (1e-3, 1e3), "m": (0.0, 5.0)}
_PIECEWISE, _PIECES = "cheyette-rs-piecewise", 16


def _rows(models: Sequence[_Cheyette]) -> Floats:
    return np.array([list(model.parameters.values()) for model in models])


def _on_grid(models: Sequence[_Cheyette], strips: Strips, method: Method) -> TimeValues:
    return Solver(models[0].curve, strips).time_values(_rows(models))


def _elastic_paths(models: Sequence[_Cheyette], strips: Strips, method: Method) -> TimeValues:
    paths = [ElasticPaths(1, strip, 96, models[0].curve) for strip in strips]
    return time_values([[QuasiRandom(each, _rows(models)) for each in paths]], method)


def displaced_simulations(curve: HazardCurve, strips: Strips, steps_a_year: int = 32) -> list[DisplacedPaths]:
    return [DisplacedPaths(2, strip, steps_a_year, curve) for strip in strips]


def _displaced_paths(models: Sequence[_Cheyette], strips: Strips, method: Method) -> TimeValues:
    paths = displaced_simulations(models[0].curve, strips)
    return time_values([[QuasiRandom(each, _rows(models)) for each in paths]], method)


class _Cheyette(MatchedModel):
    def __post_init__(self) -> None:
        super().__post_init__()
        for name in keys_of(type(self)):
            object.__setattr__(self, name, self._checked(name, getattr(self, name)))

    def _checked(self, name: str, given: Any) -> Any:
        check_limits(self.name, _LIMITS, name, value := number(f"{self.name}: {name}", given))
        return value

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in keys_of(type(self))}


@dataclasses.dataclass(frozen=True)
class CheyetteRS(_Cheyette):
    """Ritchken and Sankarasubramanian's volatility of the spread s, σₛ = σ s^m (equation 12). It is 0 below s = 0.

    Parameters
    ----------
    curve : HazardCurve
        The curve to reprice, as `hazard_curve` gives it.
    sigma : float or list
        The volatility, as a decimal. With m = 1 it is the lognormal vol of the short spread: 0.5 for 50%.
        A list makes it piecewise constant in time.
    kappa : float
        The speed at which a shock to the forward hazards fades with maturity, per year, from -1 to 10.
    m : float
        The elasticity, from 0 to 5.
    cap : float
        The spread, a decimal a year, at which σₛ stops rising. With m ≥ 1 it could otherwise explode in finite time.
    until : list, optional
        For a list of `sigma`: the years from today up to which each but the last holds.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.CheyetteRS(curve, sigma=0.5, kappa=0)
    >>> round(hg.swaptions(model, market, [0.25], moneyness=[1])["implied_vol"].item(), 2)
    0.5
    >>> rising = hg.CheyetteRS(curve, sigma=[0.4, 0.8], kappa=0, until=[0.5])
    >>> hg.swaptions(rising, market, [0.5, 1], moneyness=[1])["implied_vol"].values.round(1).tolist()
    [[0.4], [0.6]]
    """

    curve: HazardCurve
    sigma: float | Sequence[float]
    kappa: float
    m: float = 1.0
    cap: float = 10.0
    until: Sequence[float] = ()

    name: ClassVar[str] = "cheyette-rs"
    engines: ClassVar[Engines] = engines_from((Engine("pde", _on_grid), Engine("mc", _elastic_paths, SIMULATION)))

    def __post_init__(self) -> None:
        super().__post_init__()
        if (pieces := len(self._sigmas)) != len(self.until) + 1:
            raise ModelError(
                f"{self.name}: until needs a time for each sigma but the last, not {len(self.until)} for {pieces}"
            )
        if self.until and (self.until[0] == 0 or list(self.until) != sorted(self.until)):
            raise ModelError(f"{self.name}: until must be positive years that do not fall, not {list(self.until)}")
        if self.until:
            object.__setattr__(self, "name", _PIECEWISE)

    def _checked(self, name: str, given: Any) -> Any:
        if name not in ("sigma", "until"):
            return super()._checked(name, given)
        listed = np.atleast_1d(np.asarray(given, dtype=object)).tolist()
        values = tuple(map(functools.partial(super()._checked, name), listed))
        return values[0] if name == "sigma" and len(values) == 1 else values

    @property
    def _sigmas(self) -> tuple[float, ...]:
        return tuple(np.ravel(self.sigma).tolist())

    @property
    def parameters(self) -> dict[str, float]:
        values = [*self._sigmas, *self.until, self.kappa, self.m, self.cap]
        return dict(zip(_elastic_names(len(self._sigmas)), values, strict=True))

    def changed(self, changes: Changes) -> Model:
        places = [str(place) * bool(self.until) for place in range(1, len(self._sigmas) + 1)]
        sigmas = [changes.get(old, "sigma", place) for old, place in zip(self._sigmas, places, strict=True)]
        others = changes.fields(self, ("kappa", "m", "cap"))
        until = [changes.get(old, f"until_{place}") for place, old in enumerate(self.until, 1)]
        return CheyetteRS(self.curve, sigmas, until=until, **others)


def _elastic_names(pieces: int) -> list[str]:
    """In the order in which `Elastic` reads a row."""
    sigmas = [f"sigma_{place}" for place in range(1, pieces + 1)] if pieces > 1 else ["sigma"]
    return [*sigmas, *(f"until_{place}" for place in range(1, pieces)), "kappa", "m", "cap"]


@dataclasses.dataclass(frozen=True)
class CheyetteAADP(_Cheyette):
    """Andersen and Andreasen's displaced volatility of the spread, σₛ = √v (m ξ + (1 - m) ξ₀) (equations 13 and 14).

    ξ is the forward spread of the option's own CDS, over 1 - recovery. The variance v is a square-root process that is
    independent of the spread.

    Parameters
    ----------
    curve : HazardCurve
        The curve to reprice, as `hazard_curve` gives it.
    kappa : float
        The speed at which a shock to the forward hazards fades with maturity, per year, from -1 to 10.
    m : float
        The skew: 1 is lognormal and 0 is normal.
    variance0, variance_theta : float
        Today's variance and the long-run one, per year: 0.25 for a vol of 50%.
    variance_kappa : float
        The variance's speed of mean reversion, per year.
    epsilon : float
        The volatility of the variance.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.CheyetteAADP(curve, 0, 1, variance0=0.25, variance_kappa=1, variance_theta=0.25, epsilon=0.5)
    >>> round(hg.swaptions(model, market, [0.25], moneyness=[1], paths=4096)["implied_vol"].item(), 2)
    0.49
    """

    curve: HazardCurve
    kappa: float
    m: float
    variance0: float
    variance_kappa: float
    variance_theta: float
    epsilon: float

    name: ClassVar[str] = "cheyette-aadp"
    engines: ClassVar[Engines] = engines_from((Engine("mc", _displaced_paths, SIMULATION),))


class _CheyetteFamily(OptionFamily):
    kind: Any
    signed = ("kappa", "m")
    limits = _LIMITS

    @property
    def keys(self) -> dict[str, bool]:
        return keys_of(self.kind)

    def given(self, table: Mapping[str, Any], curve: HazardCurve) -> Model:
        return cast(Model, self.kind(curve, **table))


class ElasticFamily(_CheyetteFamily):
    kind, name = CheyetteRS, CheyetteRS.name
    parameters: Mapping[str, Parameter] = {
        "sigma": Parameter("volatility of the spread, over the spread to the power m", 1e-4, 10.0),
        "kappa": _KAPPA,
        "m": Parameter("elasticity of the volatility", 1.0, 1.0),
        "cap": Parameter("the spread above which the volatility stops rising", 10.0, 10.0),
    }
    valley: tuple[str, str] | None = ("sigma", "kappa")
    seconds_a_price = 2e-4

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        return functools.partial(Solver(curve, strips).extrapolated, *(FINE_GRIDS if fine else SEARCH_GRIDS))

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        powers, caps = (low + uniform * (high - low))[:, 2:].T
        sigmas = log_uniform(uniform[:, 0], 0.3, 2.0) * max(float(curve.hazards.mean()), 1e-6) ** (1 - powers)
        return np.column_stack([sigmas, 0.8 * uniform[:, 1] - 0.2, powers, caps])


class PiecewiseFamily(ElasticFamily):
    """σ has a piece up to each quoted expiry, and a fit meets the quotes at the money with them."""

    name = _PIECEWISE
    valley, meets_the_money = None, True

    def __init__(self) -> None:
        sigma, *others = ElasticFamily.parameters.values()
        until = Parameter("years up to which the sigma of this number holds", 1e-4, NEVER)
        self.parameters = dict(
            zip(_elastic_names(_PIECES), [*[sigma] * _PIECES, *[until] * (_PIECES - 1), *others], strict=True)
        )

    def model(self, values: Floats, curve: HazardCurve) -> Model:
        sigmas, until, (kappa, power, cap) = Elastic.of(values)
        return CheyetteRS(curve, sigmas.tolist(), kappa, power, cap, until.tolist())

    def held_for(self, expiries: Floats) -> dict[str, float]:
        """The last piece that is needed never ends, and so the others never begin."""
        expiries = np.unique(expiries)
        if expiries.size > _PIECES:
            expiries = expiries[np.linspace(0, expiries.size - 1, _PIECES).round().astype(int)]
        ends, pieces = expiries[:-1].tolist(), max(expiries.size, 1)
        until = {f"until_{place}": end for place, end in enumerate(ends + [NEVER] * (_PIECES - pieces), 1)}
        return until | {f"sigma_{place}": 1.0 for place in range(pieces + 1, _PIECES + 1)}

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """σ starts constant."""
        columns = [0, -3, -2, -1]
        constant = super().starts(curve, uniform[:, columns], low[columns], high[columns])
        return np.repeat(constant, [2 * _PIECES - 1, 1, 1, 1], axis=1)


class DisplacedFamily(_CheyetteFamily):
    kind, name = CheyetteAADP, CheyetteAADP.name
    parameters: Mapping[str, Parameter] = {
        "kappa": _KAPPA,
        "m": Parameter("skew: 0 is a normal swap rate, and 1 a lognormal one", 0.0, 4.0),
        "variance0": Parameter("variance today", 1e-3, 25.0),
        "variance_kappa": Parameter("speed of the variance's mean reversion, per year", 1e-2, 10.0),
        "variance_theta": Parameter("long-run variance", 1e-3, 25.0),
        "epsilon": Parameter("volatility of the variance", 1e-2, 5.0),
    }
    seconds_a_price = 6e-4

    def searcher(self, curve: HazardCurve, strips: Strips, seed: int, *, fine: bool) -> Batched:
        return CommonPaths(
            displaced_simulations(curve, strips, 64 if fine else 32), FINE_PATHS if fine else SEARCH_PATHS, seed
        )

    def starts(self, curve: HazardCurve, uniform: Floats, low: Floats, high: Floats) -> Floats:
        positive = log_uniform(uniform[:, 2:], [0.1, 0.2, 0.1, 0.2], [2.0, 4.0, 2.0, 2.0])
        return np.column_stack([0.6 * uniform[:, 0] - 0.2, 0.3 + 1.5 * uniform[:, 1], positive])
