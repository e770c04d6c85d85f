"""How a contract is to be priced, and what an engine gives back."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

from hazardgrid.models.affine.monte_carlo import Effort
from hazardgrid.models.common import ModelError, choice, number

METHODS = ("exact", "pde", "tree", "mc", "mapping", "fourier")
SCHEMES = ("auto", "euler", "milstein", "implicit", "quadratic-exponential")
TREES = ("moment-matched", "brigo-mercurio", "nawalkha-beliaeva")
COUPLINGS = ("hull-white", "gaussian-copula", "t-copula")
FEWEST_STEPS, MOST_STEPS = 16, 200_000


@dataclasses.dataclass(frozen=True)
class Method:
    """An engine and its settings. Monte Carlo draws from the stream of the seed and the labels."""

    name: str = "auto"
    steps: int | None = None
    """Time steps over the life of the contract, of the tree or of the paths."""
    tree: str = TREES[0]
    coupling: str = COUPLINGS[0]
    degrees: float = 3.0
    """Degrees of freedom of the t copula."""
    scheme: str = SCHEMES[0]
    effort: Effort = dataclasses.field(default_factory=Effort)
    seed: int = 0
    labels: tuple[object, ...] = ()

    def __post_init__(self) -> None:
        choice("method", self.name, ("auto", *METHODS))
        choice("tree", self.tree, TREES)
        choice("coupling", self.coupling, COUPLINGS)
        choice("scheme", self.scheme, SCHEMES)
        if self.steps is not None:
            steps = number("steps", self.steps)
            if not (steps.is_integer() and FEWEST_STEPS <= steps <= MOST_STEPS):
                raise ModelError(f"steps must be a whole number from {FEWEST_STEPS} to {MOST_STEPS}, not {steps:g}")
            object.__setattr__(self, "steps", int(steps))
        if number("degrees", self.degrees) < 1:
            raise ModelError(f"degrees must be at least 1, not {self.degrees!r}")

    def require(self, known: tuple[str, ...], contract: object) -> None:
        """Refuse an engine that is not among the `known` ones for this contract."""
        if not known or self.name not in ("auto", *known):
            others, kind = f"; use {' or '.join(known)}" if known else "", type(contract).__name__
            raise ModelError(f"method {self.name!r} cannot price this {kind} under this model{others}")


class Value(NamedTuple):
    price_bp: float
    stderr_bp: float
    """The standard error with that of the time steps, or a tree's or a grid's error estimate; 0 if exact."""
    coupon_bp: float = math.nan
    """The coupon, spread or strike that was priced, where the contract has one."""
    paths: int = 0
