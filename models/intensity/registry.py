"""The models by the names that studies and stores use."""

from __future__ import annotations

from hazardgrid.models.common import choice
from hazardgrid.models.intensity.base import AffineModel
from hazardgrid.models.intensity.cir import CIR
from hazardgrid.models.intensity.gamma_ou import GammaOU
from hazardgrid.models.intensity.ig_ou import IGOU

MODELS: dict[str, type[AffineModel]] = {model.name: model for model in (CIR, GammaOU, IGOU)}


def model_named(name: str) -> type[AffineModel]:
    return MODELS[choice("model", name, MODELS)]
