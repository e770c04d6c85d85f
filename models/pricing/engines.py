"""Which engines price which models."""

from __future__ import annotations

from hazardgrid.models.common import ModelError
from hazardgrid.models.intensity.base import AffineModel

METHODS: dict[str, type] = {"exact": AffineModel, "mc": AffineModel}
"""Each engine for European swaptions, and the family of models that it serves."""


def check_engine(model: type[AffineModel], method: str) -> None:
    """Refuse a combination that does not exist, and name those that do."""
    available = [name for name, family in METHODS.items() if issubclass(model, family)]
    if method not in available:
        raise ModelError(f"no method {method!r} prices swaptions under {model.name}; use {' or '.join(available)}")
