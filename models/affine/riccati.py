"""The integral that the survival of CIR and of Gamma-OU both come down to."""

from __future__ import annotations

import math

from hazardgrid.models.numerics.elementary import decay, log_tail
from hazardgrid.models.numerics.jit import inline
from hazardgrid.models.numerics.lanes import Lanes


@inline
def loading_integral(t: Lanes, rate: Lanes, bend: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """E, ∂E/∂rate, I, ∂I/∂rate and ∂I/∂bend, for bend < rate.

    E(t) = (1 - exp(-rate t)) / rate and I = ∫₀ᵗ E / (1 - bend E) ds. The closed form
    (t + log(1 - bend E) / bend) / (rate - bend) is arranged so that nothing cancels as either tends to 0.
    """
    _, phi1, phi2 = decay(rate * t)
    e, e_rate = t * phi1, t * t * (phi2 - phi1)
    tail, inverse, gap = log_tail(bend * e), 1.0 / (1.0 - bend * e), 1.0 / (rate - bend)
    integral = (rate * t * t * phi2 - bend * e * e * tail) * gap
    by_rate = (-e_rate * inverse - integral) * gap
    by_bend = (e * e * (tail - inverse) + integral) * gap
    return e, e_rate, integral, by_rate, by_bend


def relaxation(rate: float, t: float) -> float:
    """(1 - exp(-rate t)) / rate."""
    return -math.expm1(-rate * t) / rate if abs(rate * t) > 1e-200 else t


compiled_relaxation = inline(relaxation)
