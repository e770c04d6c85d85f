"""How a contract is to be priced, and what an engine gives back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from hazardgrid.models.common import ModelError, choice, number

METHODS = ("exact", "pde", "tree", "mc", "mapping", "fourier")
SCHEMES = ("auto", "euler", "milstein", "implicit", "quadratic-exponential")
TREES = ("moment-matched", "brigo-mercurio", "nawalkha-beliaeva")
COUPLINGS = ("hull-white", "gaussian-copula", "t-copula")
FEWEST_STEPS, MOST_STEPS = 16, 200_000
DEFAULT_PATHS = 100_000
DEFAULT_PATH_LIMIT = 100_000_000
FEWEST_PATHS, MOST_PATHS = 100, 10_000_000_000


@dataclasses.dataclass(frozen=True)
class Effort:
    """A path count, or a standard error to reach at every strike; with both, `paths` is the most to spend."""

    paths: int | None = None
    target_error_bp: float | None = None

    def __post_init__(self) -> None:
        if self.paths is not None:
            paths = number("paths", self.paths)
            if not FEWEST_PATHS <= paths <= MOST_PATHS or not paths.is_integer():
                raise ModelError(
                    f"paths must be a whole number from {FEWEST_PATHS} to {MOST_PATHS:,}, not {self.paths!r}"
                )
        if self.target_error_bp is not None and number("target_error_bp", self.target_error_bp) <= 0:
            raise ModelError(f"target_error_bp must be positive, not {self.target_error_bp!r}")

    @property
    def limit(self) -> int:
        return int(self.paths or (DEFAULT_PATH_LIMIT if self.target_error_bp else DEFAULT_PATHS))

    def expected_paths(self, default: int = DEFAULT_PATHS) -> int:
        """With a target error the count is not known beforehand; the error falls as 100 bp / √paths or so."""
        if not self.target_error_bp:
            return int(self.paths or default)
        return int(min(max(min(100 / self.target_error_bp, 1e9) ** 2, 8192), self.limit))


@dataclasses.dataclass(eq=False)
class Share:
    """One worker's `part` of the batches of a Monte Carlo price. Given what all parts have `done`, it is the whole."""

    part: int = 0
    parts: int = 1
    done: dict[tuple[int, int, int], Any] = dataclasses.field(default_factory=dict)
    """By the price's simulation, the doublings of its steps, and the batch."""
    simulations: int = 0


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
    share: Share | None = None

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

    @classmethod
    def of(cls, name: str, settings: Mapping[str, Any]) -> Method:
        """From the flat keys of a study, or of `price`."""
        others = {key: value for key, value in settings.items() if key not in ("paths", "target_error_bp")}
        return cls(name, effort=Effort(settings.get("paths"), settings.get("target_error_bp")), **others)


class Value(NamedTuple):
    price_bp: float
    stderr_bp: float
    """The standard error with that of the time steps, or a tree's or a grid's error estimate; 0 if exact."""
    coupon_bp: float = math.nan
    """The coupon, spread or strike that was priced, where the contract has one."""
    paths: int = 0
