"""CIR or jump-CIR whose parameters follow a Markov chain in continuous time (Weckend 2014, section 4.2)."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.intensity.cir import CIR
from hazardgrid.models.intensity.jump_cir import JumpCIR
from hazardgrid.models.regimes.generator import checked_generator

OWN_PARAMETERS = ("kappa", "theta", "sigma", "jump_rate", "jump_mean")
"""Those that each regime has for itself."""


def parameter_names(regimes: int, *, jumps: bool) -> list[str]:
    """λ₀, each regime's own, and the rate of switches from each regime to each other one. Regimes count from 1."""
    numbers = range(1, regimes + 1)
    own = [f"{name}_{number}" for number in numbers for name in OWN_PARAMETERS[: 5 if jumps else 3]]
    return ["lambda0", *own, *(f"switch_{i}_{j}" for i in numbers for j in numbers if i != j)]


@dataclasses.dataclass(frozen=True, eq=False)
class RegimeSwitching:
    """The chain starts in the first of the `regimes`, at its `lambda0`, and the intensity does not move on a switch.

    `generator[i][j]` is the rate per year of switches from regime i to regime j; each row sums to 0.
    """

    regimes: Sequence[CIR | JumpCIR]
    generator: Any

    def __post_init__(self) -> None:
        given = self.regimes
        if not (isinstance(given, Sequence) and given and all(isinstance(each, CIR | JumpCIR) for each in given)):
            raise ModelError(f"regimes must be a list of CIR or JumpCIR models, not {given!r}")
        object.__setattr__(self, "regimes", tuple(given))
        object.__setattr__(self, "generator", checked_generator(self.generator, len(given)))

    @classmethod
    def _of(cls, model: object) -> RegimeSwitching | None:
        """`model` as regimes, if it is made of square-root diffusions."""
        if isinstance(model, CIR | JumpCIR):
            return cls([model], [[0.0]])
        return model if isinstance(model, cls) else None

    @property
    def name(self) -> str:
        return "rs-jcir" if any(isinstance(each, JumpCIR) for each in self.regimes) else "rs-cir"

    @property
    def lambda0(self) -> float:
        return self.regimes[0].lambda0

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name, in the order of the store's `parameter` axis."""
        count, jumps = len(self.regimes), self.name == "rs-jcir"
        own, switches = self._table[:, : 5 if jumps else 3], self.generator[~np.eye(count, dtype=bool)]
        values = [self.lambda0, *own.ravel().tolist(), *switches.tolist()]
        return dict(zip(parameter_names(count, jumps=jumps), values, strict=True))

    @property
    def _table(self) -> Floats:
        """A row for each regime: kappa, theta, sigma, jump_rate, jump_mean."""
        return np.array([[getattr(each, name, 0.0) for name in OWN_PARAMETERS] for each in self.regimes])
