"""The CIR++ short rate, r = x + φ(t) with dx = κ (θ - x) dt + σ √x dW (Brigo and Alfonsi 2004, section 3.1)."""

from __future__ import annotations

import dataclasses

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.common import ModelError, number
from hazardgrid.models.display import Readable


@dataclasses.dataclass(frozen=True)
class ShortRate(Readable):
    """The CIR++ short rate, r = x + φ(t) with dx = κ (θ - x) dt + σ √x dW.

    The shift φ reprices the discount curve of whichever market it is used in.

    Parameters
    ----------
    x0 : float
        Today's value of x, a decimal a year.
    kappa : float
        The speed of mean reversion, per year.
    theta : float
        The long-run value of x, a decimal a year.
    sigma : float
        The volatility. The rate's normal vol is σ √x.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> rate, market = hg.ShortRate(x0=0.03, kappa=0.3, theta=0.03, sigma=0.05), hg.Market(date="2024-03-20", rate=0.04)
    >>> round(hg.caps(rate, market, maturities=2)["normal_vol"].item(), 4)
    0.0072
    """

    x0: float
    kappa: float
    theta: float
    sigma: float

    def __post_init__(self) -> None:
        for name, given in self.parameters.items():
            if (value := number(f"short rate: {name}", given)) < 0:
                raise ModelError(f"short rate: {name} must be non-negative, not {value:g}")
            object.__setattr__(self, name, value)

    @property
    def parameters(self) -> dict[str, float]:
        return dataclasses.asdict(self)

    @property
    def factor(self) -> CIR:
        """x as an affine model, whose survival is the bond price before the shift."""
        return CIR(self.x0, self.kappa, self.theta, self.sigma)
