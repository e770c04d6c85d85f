"""The public interface. This is the one list of its names; `__init__.py` loads each on first use."""

from ._functions.calibration import calibrate as calibrate, multistart as multistart, price_bands as price_bands
from ._functions.contracts import fair_coupon as fair_coupon, fair_spread as fair_spread, price as price
from ._functions.conversion import (
    accrued_premium as accrued_premium,
    cds_value as cds_value,
    conventional_spread as conventional_spread,
    standard_maturity as standard_maturity,
    upfront as upfront,
)
from ._functions.curves import bootstrap as bootstrap, hazard_curve as hazard_curve, option_market as option_market
from ._functions.files import (
    read_cap_quotes as read_cap_quotes,
    read_option_quotes as read_option_quotes,
    read_positions as read_positions,
    read_quotes as read_quotes,
    read_rates as read_rates,
)
from ._functions.history import calibrate_history as calibrate_history
from ._functions.index_options import (
    index_black as index_black,
    index_implied_vol as index_implied_vol,
    index_options as index_options,
)
from ._functions.marks import forecast as forecast, marks as marks
from ._functions.pricing import implied_vol as implied_vol, par_spreads as par_spreads, swaptions as swaptions
from ._functions.rates import bond_options as bond_options, calibrate_short_rate as calibrate_short_rate, caps as caps
from ._functions.regimes import fit_regimes as fit_regimes
from ._functions.risk import cds_risk as cds_risk
from ._functions.sweeps import bond_distribution as bond_distribution, sweep as sweep
from ._studies import export as export, ingest as ingest, rank_models as rank_models, report as report, run as run
from .cluster.errors import ClusterError as ClusterError, ClusterUnavailableError as ClusterUnavailableError
from .models.affine.cir import CIR as CIR
from .models.affine.gamma_ou import GammaOU as GammaOU
from .models.affine.ig_ou import IGOU as IGOU
from .models.affine.jump_cir import JumpCIR as JumpCIR
from .models.affine.model import AffineModel as AffineModel
from .models.cheyette.model import CheyetteAADP as CheyetteAADP, CheyetteRS as CheyetteRS
from .models.common import ModelError as ModelError
from .models.contracts.bond_option import BondOption as BondOption
from .models.contracts.distribution import BondDistribution as BondDistribution
from .models.contracts.hybrids import CancellableSwap as CancellableSwap, DefaultTerm as DefaultTerm
from .models.contracts.index import Index as Index
from .models.contracts.postponed import PostponedCDS as PostponedCDS
from .models.contracts.terms import CDS as CDS, Loan as Loan, Swaption as Swaption
from .models.engines.black import black_price as black_price
from .models.engines.model import Model as Model
from .models.hjm.factor import HJMFactor as HJMFactor
from .models.hjm.model import HJM as HJM
from .models.hjm.regimes.model import RegimeHullWhite as RegimeHullWhite
from .models.market.discount import Rates as Rates
from .models.market.hazard_curve import HazardCurve as HazardCurve
from .models.market.market import Market as Market
from .models.matched.shifted import Shifted as Shifted
from .models.matched.time_changed import TimeChanged as TimeChanged
from .models.numerics.markov import regime_generator as regime_generator
from .models.short_rate.model import ShortRate as ShortRate
from .models.ssrd.model import SSRD as SSRD
from .models.switching.model import RegimeSwitching as RegimeSwitching
from .pipeline.errors import RunError as RunError, StudyError as StudyError
from .pipeline.stages.swaptions import relative_difference as relative_difference
from .storage.errors import FileError as FileError, StoreError as StoreError

__version__: str
