"""Choosing the engine for a contract. A setting that no chosen engine would use is refused."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from hazardgrid.models import valuation
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.hybrids import CancellableSwap, DefaultTerm
from hazardgrid.models.contracts.terms import CDS, Loan, Swaption
from hazardgrid.models.market.market import Market
from hazardgrid.models.pricing.method import Method, Value
from hazardgrid.models.pricing.monte_carlo import Effort
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.ssrd.monte_carlo import DEFAULT_PATHS
from hazardgrid.models.tree.engine import ONE_FACTOR_STEPS, TWO_FACTOR_STEPS
from hazardgrid.models.valuation import Model

Contract: TypeAlias = CDS | Swaption | Loan | CancellableSwap | DefaultTerm

CONTRACTS: dict[str, type[Contract]] = {
    "cds": CDS,
    "swaption": Swaption,
    "loan": Loan,
    "cancellable-swap": CancellableSwap,
    "term": DefaultTerm,
}
"""By the `type` that a study gives them."""

_FAIR_COUPON_PRICES = 5
_SERVES = {
    "steps": "trees and simulated paths",
    "tree": 'method "tree"',
    "coupling": 'method "tree" with a short rate',
    "degrees": 'coupling "t-copula"',
    "scheme": 'method "mc" with a short rate',
    **dict.fromkeys(("paths", "target_error_bp", "seed"), 'method "mc"'),
}


@dataclasses.dataclass(frozen=True)
class Request:
    """One contract with its engine. For a loan it may ask for the fair coupon in place of the price."""

    contract: Contract
    method: Method
    settings: frozenset[str]
    """The names of those that the engine uses."""
    fair_coupon: bool = False

    def value(self, model: Model, market: Market, labels: tuple[object, ...] = ()) -> Value:
        method = dataclasses.replace(self.method, labels=labels)
        if self.fair_coupon:
            assert isinstance(self.contract, Loan)
            found = valuation.fair_coupon(model, market, self.contract, method)
        else:
            found = valuation.value(model, market, self.contract, method)
        if not math.isfinite(found.price_bp + found.stderr_bp):
            raise ModelError(f"method {method.name!r} gives no finite price for these parameters")
        return found

    def seconds(self, model: Model) -> float:
        """A rough cost on one core."""
        method, regimes = self.method, valuation._regimes(model)
        if method.name == "mc":
            paths = (100 / method.effort.target_error_bp) ** 2 if method.effort.target_error_bp else DEFAULT_PATHS
            once = 5e-6 * (method.effort.paths or paths) * (method.steps or 100) / 100
        elif method.name == "tree" and regimes:
            usual, power = (TWO_FACTOR_STEPS, 2.0) if isinstance(model, SSRD) else (ONE_FACTOR_STEPS, 1.5)
            size = ((method.steps or usual) / usual) ** power
            once = len(regimes.regimes) * (0.05 + (0.2 if isinstance(model, SSRD) else 0.03) * size)
        else:
            once = 0.05 if method.name == "pde" else 0.005
        return float(once * (_FAIR_COUPON_PRICES if self.fair_coupon else 1))


def _used(model: Model, engine: str, coupling: str) -> frozenset[str]:
    two_factors = isinstance(model, SSRD)
    if engine == "tree":
        return frozenset(["steps", "tree", *["coupling", *["degrees"] * (coupling == "t-copula")] * two_factors])
    if engine == "mc":
        return frozenset(["paths", "target_error_bp", "seed", *["steps", "scheme"] * two_factors])
    return frozenset()


def _method(name: str, settings: Mapping[str, Any]) -> Method:
    own = dict(settings)
    return Method(name, effort=Effort(own.pop("paths", None), own.pop("target_error_bp", None)), **own)


def request(
    model: Model, contract: Contract, method: str, settings: Mapping[str, Any], *, fair_coupon: bool = False
) -> Request:
    """With those of the `settings` that its engine uses."""
    if not isinstance(contract, Contract):
        kinds = ", ".join(each.__name__ for each in CONTRACTS.values())
        raise ModelError(f"a contract must be one of {kinds}, not {contract!r}")
    if fair_coupon and not isinstance(contract, Loan):
        raise ModelError(f"only a loan has a fair coupon, not a {type(contract).__name__}")
    if fair_coupon and isinstance(contract, Loan) and contract.coupon_bp is not None:
        raise ModelError("the fair coupon is what is sought, so leave out coupon_bp")
    if isinstance(contract, CancellableSwap | DefaultTerm) and not isinstance(model, SSRD):
        raise ModelError(f"a {type(contract).__name__} needs a short rate, and {model.name} has none")
    chosen = valuation._resolved(model, contract, _method(method, settings))
    used = _used(model, chosen.name, chosen.coupling)
    return Request(
        contract, _method(chosen.name, {key: settings[key] for key in used & set(settings)}), used, fair_coupon
    )


def refuse_ignored(given: Iterable[str], requests: Sequence[Request]) -> None:
    for key in given:
        if not any(key in each.settings for each in requests):
            engines = " and ".join(dict.fromkeys(repr(each.method.name) for each in requests))
            raise ModelError(f"{key} would be ignored: it is for {_SERVES[key]}, and the method here is {engines}")
