"""The built-in affine intensities: they have compiled kernels in natural coordinates, and can be drawn exactly."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.family import AffineFamily, Condition
from hazardgrid.models.affine.kernels import DISPERSION, INTENSITY, Kernels
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.affine.options.engines import FOR_SMILES, FOR_STRIPS
from hazardgrid.models.common import Floats, ModelError, number, vector
from hazardgrid.models.engines.deterministic_rates import engines_from
from hazardgrid.models.engines.family import CURVE, Parameter
from hazardgrid.models.engines.model import Engines
from hazardgrid.models.numerics.sampling import stream


@dataclasses.dataclass(frozen=True)
class CompiledModel(AffineModel):
    ranges: ClassVar[Mapping[str, Parameter]]
    powers: ClassVar[Floats]
    """Coordinate i is the product over j of parameter j to the power `powers[i, j]`."""
    conditions: ClassVar[Mapping[str, Condition]] = {}
    kernels: ClassVar[Kernels]
    fits_curves: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "exponent" in vars(cls):
            raise ModelError(f"{cls.__name__}: its base has compiled formulas; derive it from AffineModel instead")
        if "ranges" in vars(cls):
            cls.bounds = {name: (each.low, each.high) for name, each in cls.ranges.items()}

    def __post_init__(self) -> None:
        for name, divides in zip(self.ranges, self.powers.min(axis=0) < 0, strict=True):
            value = number(f"{self.name}: {name}", getattr(self, name))
            if value < 0 or (divides and value == 0):
                sign = "positive" if divides else "non-negative"
                raise ModelError(f"{self.name}: {name} must be {sign}, not {value:g}")
            object.__setattr__(self, name, value)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.ranges}

    @property
    def engines(self) -> Engines:
        return engines_from(FOR_STRIPS, tree=self.square_root is not None, index=False, for_smiles=FOR_SMILES)

    @classmethod
    @functools.cache
    def family(cls) -> AffineFamily:
        ranges = {
            name: Parameter(each.meaning, *cls.bounds.get(name, (each.low, each.high)))
            for name, each in cls.ranges.items()
        }
        family = AffineFamily(cls, ranges, lambda _: cls.kernels, cls.powers, cls.conditions)
        family.fitted_to = CURVE if cls.fits_curves else None
        return family

    def exponent(self, t: Any, u: Any) -> tuple[Any, Any]:
        times, points = np.broadcast_arrays(np.asarray(t, dtype=np.float64), np.asarray(u, dtype=np.complex128))
        starts, logs = np.tile(self.point(), (2, 1)), np.zeros((2, *times.shape), dtype=np.complex128)
        starts[:, INTENSITY] = 0.0, 1.0
        for (row, z), time in itertools.product(enumerate(starts), np.unique(times)):
            hazard = self.kernels.hazard_rows(z, np.array([time]))[0, 0]
            logs[row, times == time] = -hazard - self.kernels.exponents(z, time, points[times == time])
        at_zero, at_one = logs if np.iscomplexobj(u) else logs.real
        return at_zero, at_zero - at_one

    def sample(self, times: ArrayLike, paths: int, seed: int = 0) -> Floats:
        """Risk-neutral intensities of shape (path, time), drawn exactly at rising `times`."""
        rng, levels = stream(seed, "sample"), [np.full(paths, self.point()[INTENSITY])]
        for step in steps_to(times):
            levels.append(self.draw(rng, levels[-1], step, surviving=False) if step else levels[-1])
        return np.stack(levels[1:], axis=1)

    @abstractmethod
    def draw(self, rng: np.random.Generator, start: Floats, step: float, *, surviving: bool) -> Floats:
        """The intensity `step` years after `start`, with no time steps; if `surviving`, given no default."""

    @property
    def is_certain(self) -> bool:
        return bool(self.point()[DISPERSION] == 0)


def steps_to(times: ArrayLike) -> Floats:
    """The years from today to the first time, and from each to the next."""
    steps = np.diff(vector("times", times, allow_zero=True), prepend=0.0)
    if (steps < 0).any():
        raise ModelError("times must not fall")
    return steps
