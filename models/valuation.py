"""From a model and a contract to the engine that prices it, by what the model declares.

The functions of the interface and the stages of a study all come this way. A setting that no chosen engine would use
is refused.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, cast

from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.engines import implied
from hazardgrid.models.engines.method import Method, Share, Value
from hazardgrid.models.engines.model import Engine, Model, value
from hazardgrid.models.engines.monte_carlo.driver import DEFAULT_PATHS, worthwhile_pieces
from hazardgrid.models.engines.options.european import EuropeanOptions
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.market.market import Market
from hazardgrid.models.registry import BUILT_IN

Contract: TypeAlias = CDS | Swaption | Loan | CancellableSwap | DefaultTerm | BondOption | PostponedCDS
Subject: TypeAlias = Contract | BondDistribution

CONTRACTS: dict[str, type[Contract]] = {
    "cds": CDS,
    "swaption": Swaption,
    "loan": Loan,
    "cancellable-swap": CancellableSwap,
    "term": DefaultTerm,
    "bond-option": BondOption,
    "postponed-cds": PostponedCDS,
}
"""By the `type` that a study gives them."""

_FAIR_COUPON_PRICES = 5
_SERVES = {
    "steps": "trees, paths that are not exact, and the grid of hjm-regimes",
    "tree": 'method "tree"',
    "coupling": 'method "tree" with a short rate',
    "degrees": 'coupling "t-copula"',
    "scheme": 'method "mc" with a short rate',
    **dict.fromkeys(("paths", "seed"), 'method "mc"'),
    "target_error_bp": 'prices by method "mc"',
}


@dataclasses.dataclass(frozen=True)
class Request:
    """One contract with its engine. For a loan or a CDS it may ask for the fair coupon in place of the price."""

    contract: Subject
    method: Method
    settings: frozenset[str]
    """The names of those that the engine uses."""
    fair_coupon: bool = False

    def value(self, model: Model, market: Market, labels: tuple[object, ...] = (), share: Share | None = None) -> Value:
        method = dataclasses.replace(self.method, labels=labels, share=share)
        if self.fair_coupon:
            assert isinstance(self.contract, Loan | CDS | PostponedCDS)
            priced = implied.fair_coupon(model, market, self.contract, method)
        else:
            priced = value(model, market, self.contract, method)
        if not math.isfinite(priced.price_bp + priced.stderr_bp):
            raise ModelError(f"method {method.name!r} gives no finite price for these parameters")
        return priced

    def described(self) -> dict[str, Any]:
        """All that the result depends on, by the study's keys. Of the engine's settings, only those that it uses."""
        types: dict[type, str] = {kind: name for name, kind in CONTRACTS.items()} | {BondDistribution: "distribution"}
        engine = vars(self.method) | vars(self.method.effort)
        terms = {"type": types[type(self.contract)], **vars(self.contract), "fair_coupon": self.fair_coupon}
        return terms | {"method": self.method.name} | {key: engine[key] for key in sorted(self.settings)}

    def seconds(self, model: Model) -> float:
        """A rough cost on one core."""
        method = self.method
        if estimate := model.engine_for(self.contract, method.name).seconds:
            once = estimate(model, method)
        elif method.name == "mc":
            once = 5e-6 * method.effort.expected_paths(DEFAULT_PATHS) * (method.steps or 100) / 100
        else:
            once = 0.05 if method.name == "pde" else 0.005
        return float(once * (_FAIR_COUPON_PRICES if self.fair_coupon else 1))

    def pieces(self, tasks: float) -> int:
        """Over how many workers to split it, if its work would fill so many `tasks`.

        A fair coupon stays whole, as each of its trials waits for the one before. So does a distribution.
        """
        if self.method.name != "mc" or self.fair_coupon or isinstance(self.contract, BondDistribution):
            return 1
        return worthwhile_pieces(self.method.effort.expected_paths(DEFAULT_PATHS), tasks)


@contextlib.contextmanager
def errors_at(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: " * bool(place) + str(error)) from None


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model must be a model with its parameters, such as Shifted(CIR(...), curve), not {model!r}")


def engine_for(model: Model, contract: object, method: str) -> Engine:
    """As `Model.engine_for`, and where the model is of the wrong kind altogether it says what is needed."""
    check_model(model)
    needs = getattr(contract, "needs", None)
    if needs and not model.engines_for(contract):
        subject = getattr(contract, "singular", f"a {type(contract).__name__}")
        able = [name for name, family in BUILT_IN.items() if family.example.engines_for(contract)]
        if able or not model.random_rates:
            others = f"; these price it: {', '.join(able)}" if able else ""
            raise ModelError(f"{subject} needs {needs}, unlike this {model.name}{others}")
    return model.engine_for(contract, method)


def lowest_intensity(model: Model, years: float) -> float:
    """As the model gives it; NaN where it cannot, which must not cost a price that stands without it."""
    with contextlib.suppress(ModelError):
        return model.lowest_intensity(years)
    return math.nan


def smiles(models: Sequence[Model], market: Market, options: EuropeanOptions, method: Method) -> Smile:
    """The options under models that differ only in their parameters, with a first axis over those."""
    engine = engine_for(models[0], options, method.name)
    method = method if method.name == engine.name else dataclasses.replace(method, name=engine.name)
    return cast(Smile, engine.price(models, market, options, method))


def request(
    model: Model, contract: Subject, method: str, settings: Mapping[str, Any], *, fair_coupon: bool = False
) -> Request:
    """With those of the `settings` that its engine uses."""
    if not isinstance(contract, Subject):
        kinds = ", ".join(each.__name__ for each in CONTRACTS.values())
        raise ModelError(f"a contract must be one of {kinds}, not {contract!r}")
    if fair_coupon and not isinstance(contract, Loan | CDS | PostponedCDS):
        raise ModelError(f"only a loan or a CDS has a fair coupon, not a {type(contract).__name__}")
    if fair_coupon and getattr(contract, "coupon_bp", None) is not None:
        raise ModelError("the fair coupon is what is sought, so leave out coupon_bp")
    chosen = Method.of(method, settings)
    engine = engine_for(model, contract, chosen.name)
    used = engine.settings - (frozenset() if chosen.coupling == "t-copula" else {"degrees"})
    return Request(
        contract, Method.of(engine.name, {key: settings[key] for key in used & set(settings)}), used, fair_coupon
    )


def refuse_ignored(given: Iterable[str], requests: Sequence[Request]) -> None:
    for key in given:
        if not any(key in each.settings for each in requests):
            engines = " and ".join(dict.fromkeys(repr(each.method.name) for each in requests))
            raise ModelError(f"{key} would be ignored: it is for {_SERVES[key]}, and the method here is {engines}")
