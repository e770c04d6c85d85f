"""What every model declares: its name, its parameters, and its engines by type of contract.

Dispatch, the checks of a study, error messages and the manual's table all read these declarations. Nothing outside a
model's folder asks for its class.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, ModelError, choice
from hazardgrid.models.contracts.underlying import SurvivalCurve
from hazardgrid.models.display import Readable
from hazardgrid.models.engines.changes import Changes
from hazardgrid.models.engines.method import Method
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market
from hazardgrid.models.units import doubts_about

SIMULATION = frozenset({"paths", "target_error_bp", "seed"})
"""The settings that every Monte Carlo price takes."""

LEAST_INTENSITY = -1e-4
"""A fit holds its shift at 0 or above only on a grid of times, so one that dips less than this is not flagged."""


class Engine(NamedTuple):
    """One way to price one type of contract."""

    name: str
    price: Callable[..., Any]
    """`price(model, market, contract, method)` gives a `Value`, or the `Outcomes` of a distribution.

    Engines for many options at once take a list of models that differ only in their parameters:
    `price(models, market, options, method)` gives the `Smile` of `EuropeanOptions`, and
    `price(models, strips, method)` the `TimeValues` of `Strips`.
    """
    settings: frozenset[str] = frozenset()
    """The settings of a `Method` that it heeds."""
    serves: Callable[[Any, Any], bool] = lambda model, contract: True
    """Whether it takes this model and this contract, where it does not take all of their types."""
    seconds: Callable[[Any, Method], float] | None = None
    """A rough cost of one price, where it is not the usual one of its name."""
    requires: str = ""
    """What `serves` asks for, where a user who names this engine could not guess it."""


Engines: TypeAlias = Mapping[type, Sequence[Engine]]
"""By the type of contract, with the default first."""


class SquareRootProcess(NamedTuple):
    """dx = κ (θ - x) dt + σ √x dW + dJ, with parameters that follow a Markov chain from its first regime."""

    lambda0: float
    table: Floats
    """A row for each regime: kappa, theta, sigma, jump_rate, jump_mean."""
    generator: Floats

    @classmethod
    def single(
        cls, start: float, kappa: float, theta: float, sigma: float, jump_rate: float = 0.0, jump_mean: float = 0.0
    ) -> SquareRootProcess:
        return cls(start, np.array([[kappa, theta, sigma, jump_rate, jump_mean]]), np.zeros((1, 1)))


class Model(Readable, ABC):
    """The base class of every model with values for its parameters. For one of your own, derive from `AffineModel`.

    Attributes
    ----------
    name : str
        As studies and stores have it.
    parameters : dict
        The values by name, as decimals and per year.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> model = hg.Shifted(hg.CIR(0.01, 0.4, 0.015, 0.1), hg.HazardCurve([5], [0.02]))
    >>> isinstance(model, hg.Model), model.name, list(model.engines_for(hg.Swaption(1, 5)))
    (True, 'cir++', ['exact', 'mc', 'tree'])
    """

    random_rates: ClassVar[bool] = False
    """Whether interest rates may be random, so that CDS spreads are not just those of `survival`."""

    has_shift: ClassVar[bool] = False
    """Whether a deterministic shift is added to the intensity, and so whether `lowest_intensity` is known."""

    @property
    def name(self) -> str:
        """As studies and messages have it."""
        raise NotImplementedError

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The parameters by name, in the order of the store's `parameter` axis."""

    @property
    @abstractmethod
    def engines(self) -> Engines: ...

    @abstractmethod
    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no default up to each time, in years."""

    @property
    def survival_curve(self) -> SurvivalCurve:
        """Today's curve, on which contracts are struck."""
        return self

    @property
    def square_root(self) -> SquareRootProcess | None:
        """The intensity before any shift, if it is one that the tree can hold."""
        return None

    @property
    def time_change(self) -> Callable[[Floats], Floats] | None:
        """The clock on which that process runs, from years to years, if it is not the calendar."""
        return None

    @property
    def square_root_rate(self) -> SquareRootProcess | None:
        """Likewise a random short rate, on the intensity's chain."""
        return None

    @property
    def takes_short_rate(self) -> bool:
        """Whether it can be the intensity of an `SSRD`."""
        return False

    @property
    def rate_correlation(self) -> float:
        """Of interest rates and the intensity."""
        return 0.0

    def lowest_intensity(self, years: float) -> float:
        """The lowest value, per year, to which a shift lets the intensity fall within `years`; NaN with no shift."""
        return float("nan")

    def doubts(self) -> Iterator[str]:
        """A sentence for each parameter that looks like a slip of units."""
        return doubts_about(self.parameters)

    def at_correlation(self, correlation: float) -> Model:
        """The same model with another correlation to its short rate."""
        if self.random_rates:
            raise ModelError(f"correlations are for SSRD; to vary those of {self.name}, use sweep")
        raise ModelError("correlations are those with a short rate; give SSRD(intensity, rate) as the model")

    def engines_for(self, contract: object) -> dict[str, Engine]:
        """Those that price this contract, by name and with the default first."""
        return {engine.name: engine for engine in self._listed(contract) if engine.serves(self, contract)}

    def _listed(self, contract: object) -> Sequence[Engine]:
        declared = self.engines
        return next((declared[kind] for kind in type(contract).__mro__ if kind in declared), ())

    def engine_for(self, contract: object, method: str) -> Engine:
        """The engine of this name, or the default one for "auto". A combination that does not exist is refused."""
        available = self.engines_for(contract)
        if (name := next(iter(available), None) if method == "auto" else method) in available:
            return available[name]
        subject = getattr(contract, "label", f"this {type(contract).__name__}")
        if not available:
            raise ModelError(f"no method prices {subject} under {self.name}")
        why = "".join(
            f" (it needs {each.requires})" for each in self._listed(contract) if each.name == method and each.requires
        )
        raise ModelError(f"no method {method!r} prices {subject} under {self.name}{why}; use {' or '.join(available)}")

    def changed(self, changes: Changes) -> Model:
        """The model with the values that `changes` gives for each parameter that it is asked about."""
        return dataclasses.replace(cast(Any, self), **changes.fields(self, self.parameters))  # type: ignore[no-any-return]


class MatchedModel(Model):
    """A model whose survival probabilities are those of its `curve`."""

    curve: HazardCurve

    def __post_init__(self) -> None:
        if not isinstance(self.curve, HazardCurve):
            raise ModelError(f"curve must be a HazardCurve, as hazard_curve gives, not {type(self.curve).__name__}")

    @property
    def survival_curve(self) -> SurvivalCurve:
        return self.curve

    def survival(self, times: ArrayLike) -> Floats:
        """The curve's probability of no default up to each time, in years.

        With random rates it is the defaultable bond over the default-free one: the probability under that time's
        forward measure, which is the risk-neutral one if rates and spreads are independent.
        """
        return self.curve.survival(times)

    def doubts(self) -> Iterator[str]:
        return doubts_about(self.parameters | {"hazards": self.curve.hazards})


def shift_doubts(name: str, lowest_intensity: float, years: float) -> list[str]:
    """A sentence, if the shift of a model or a set lets its intensity be negative."""
    return [
        f"{name}: the shift lets the intensity fall to {lowest_intensity:.2%} a year within {years:.3g} years, so some "
        "default probabilities are negative; lower the base's intensity, or use TimeChanged"
    ] * bool(lowest_intensity < LEAST_INTENSITY)


def value(model: Model, market: Market, contract: object, method: Method) -> Any:
    """A contract's `Value`, or a distribution's `Outcomes`."""
    engine = model.engine_for(contract, method.name)
    return engine.price(model, market, contract, dataclasses.replace(method, name=engine.name))


def parameter_names(model: Model) -> list[str]:
    """All that `with_parameters` takes."""
    model.changed(changes := Changes({}))
    return list(changes.asked)


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    """All values change at once, so only the model that results has to be valid."""
    changed = model.changed(changes := Changes(values))
    for name in values:
        choice("parameter", name, changes.asked)
    return changed
