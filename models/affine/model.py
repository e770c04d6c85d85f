"""The base class of one-factor affine intensities, a user's own among them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.callbacks import python_kernels
from hazardgrid.models.affine.checks import check_formulas, declared_parameters
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.options.engines import FOR_SMILES, FOR_STRIPS
from hazardgrid.models.common import Floats, ModelError, number, vector
from hazardgrid.models.engines.deterministic_rates import engines_from
from hazardgrid.models.engines.family import Parameter
from hazardgrid.models.engines.model import Engines, Model


@dataclasses.dataclass(frozen=True)
class AffineModel(Model):
    """A default intensity λ for which E[exp(-∫₀ᵗλ - uλ_t)] = exp(A - B λ₀).

    For a model of your own, write a frozen dataclass that derives from this one. It gets spreads, calibration, exact
    swaptions and bands, and the class goes wherever a model's name does. It needs:

    - a field for each parameter, with `lambda0` for today's intensity among them;
    - `name`, for its groups in a store;
    - `bounds`, the range (low, high) in which calibration searches each parameter;
    - the method `exponent`, and optionally `floor`.

    Examples
    --------
    An intensity that only decays:

    >>> import dataclasses, hazardgrid as hg, numpy as np
    >>> @dataclasses.dataclass(frozen=True)
    ... class Decay(hg.AffineModel):
    ...     name = "decay"
    ...     bounds = {"lambda0": (1e-6, 1), "speed": (0.01, 5)}
    ...     lambda0: float
    ...     speed: float
    ...
    ...     def exponent(self, t, u):
    ...         left = np.exp(-self.speed * t)
    ...         return 0 * t * u, (1 - left) / self.speed + u * left
    >>> Decay(0.02, 0.5).survival([1, 5]).round(4).tolist()
    [0.9844, 0.9639]
    """

    name: ClassVar[str]
    bounds: ClassVar[Mapping[str, tuple[float, float]]]

    def __post_init__(self) -> None:
        for name, given in self.parameters.items():
            object.__setattr__(self, name, value := number(f"{self.name}: {name}", given))
            if value < 0 < self.bounds[name][0] or (value < 0 and name == "lambda0"):
                raise ModelError(f"{self.name}: {name} must be non-negative, not {value:g}")

    def exponent(self, t: Any, u: Any) -> tuple[Any, Any]:
        """(A, B) with E[exp(-∫₀ᵗλ - uλ_t)] = exp(A - B λ₀). The arrays `t`, in years, and `u` broadcast.

        `u` may be any complex number off the negative real axis, so the formula must take the branches that continue
        it from the positive one. Neither A nor B depends on `lambda0`.
        """
        raise NotImplementedError

    def floor(self, t: Any) -> Any:
        """The lowest value of λ_t. It makes options quicker to price, and a value below the true one does no harm."""
        return 0.0

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _declared(type(self))}

    def survival(self, times: ArrayLike) -> Floats:
        """The probability of no default up to each time, in years."""
        return np.asarray(np.exp(-self.hazard_rows(times)[0])).reshape(np.shape(times))

    def survival_jacobian(self, times: ArrayLike) -> Floats:
        """∂survival/∂parameter, of shape (time, parameter)."""
        rows, family = self.hazard_rows(times), self.family()
        # Lowering one power at a time gives ∂z/∂parameter with no division by a parameter that is 0.
        lowered = family.powers[:, None, :] - np.eye(len(family.powers)) * (family.powers != 0)[:, :, None]
        chain = family.powers * np.prod((self.row() + family.offsets) ** lowered, axis=2)
        return np.asarray(-np.exp(-rows[0])[:, None] * (rows[1:].T @ chain))

    def transform(self, expiry: float, u: ArrayLike) -> Any:
        """E[exp(-∫λ - u λ_T)] with the integral up to T = `expiry`, for real or complex `u`."""
        exponents = self.family().kernels.exponents(self.point(), expiry, np.array(u, dtype=np.complex128).ravel())
        values = np.exp(-self.hazard_rows(expiry)[0] - exponents).reshape(np.shape(u))
        return values if np.iscomplexobj(u) else values.real

    @property
    def engines(self) -> Engines:
        return engines_from(FOR_STRIPS[:1], index=False, for_smiles=FOR_SMILES[:1])

    @classmethod
    @functools.cache
    def family(cls) -> AffineFamily:
        """The model with its parameters left open. One that breaks the protocol is refused here."""
        if cls.exponent is AffineModel.exponent:
            raise ModelError(f"{cls.__name__} needs the method exponent(self, t, u), which returns (A, B)")
        check_formulas(family := AffineFamily(cls, _declared(cls), python_kernels))
        return family

    def row(self) -> Floats:
        """The parameters as an array."""
        return np.array(list(self.parameters.values()))

    def point(self) -> Floats:
        """The coordinates in which kernels work."""
        return self.family().to_points(self.row())

    def hazard_rows(self, times: ArrayLike) -> Floats:
        """-log(survival) at each time, then its slope in each coordinate."""
        return self.family().kernels.hazard_rows(self.point(), vector("times", np.ravel(times), allow_zero=True))

    def forward_hazards(self, years: Floats) -> Floats:
        """The slope of -log(survival) in time."""
        return np.asarray(self.family().forward_hazards(years, self.row()[None])[0])


@functools.cache
def _declared(kind: type[AffineModel]) -> Mapping[str, Parameter]:
    return declared_parameters(kind, reserved=dir(AffineModel))
