"""The models by the names that studies and stores use, and the engines that price each."""

from __future__ import annotations

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.gamma_ou import GammaOU
from hazardgrid.models.affine.ig_ou import IGOU
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.cheyette.model import DisplacedFamily, ElasticFamily
from hazardgrid.models.common import ModelError, choice
from hazardgrid.models.engines.family import Family
from hazardgrid.models.hjm.family import HJMFamily
from hazardgrid.models.matched.shifted import ShiftedFamily
from hazardgrid.models.matched.switching import SwitchingFamily

MODELS: dict[str, type[AffineModel]] = {model.name: model for model in (CIR, GammaOU, IGOU)}
"""Those that are fitted to the CDS curve."""

_SHIFTED = [ShiftedFamily(CIR), ShiftedFamily(JumpCIR), ShiftedFamily(GammaOU), ShiftedFamily(IGOU)]
_SWITCHING = [SwitchingFamily(CIR), SwitchingFamily(JumpCIR)]
_FORWARD = [ElasticFamily(), DisplacedFamily(), HJMFamily(humped=False), HJMFamily(humped=True)]
FAMILIES: dict[str, Family] = {each.name: each for each in (*_SHIFTED, *_SWITCHING, *_FORWARD)}
"""Those that match the curve, and are fitted to options."""

NAMES = (*MODELS, *FAMILIES)


def model_named(name: str) -> type[AffineModel]:
    return MODELS[choice("model", name, MODELS)]


def engine_for(name: str, method: str) -> str:
    """`method`, or the model's own for "auto". A combination that does not exist is refused."""
    available = FAMILIES[name if name in FAMILIES else f"{name}++"].methods  # a shift changes no engine
    if method != "auto" and method not in available:
        raise ModelError(f"no method {method!r} prices swaptions under {name}; use {' or '.join(available)}")
    return available[0] if method == "auto" else method
