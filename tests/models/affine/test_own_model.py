"""A user's model in numpy, held against the built-in ones and against closed forms."""

import dataclasses
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import ROOT, ROTI, command, curve, simulated_archive

import hazardgrid as hg
from hazardgrid.models.market.market import legs
from hazardgrid.pipeline.study.file import load_study

RECIPE = dict(
    re.findall(r'```\w+ title="(.*?)"\n(.*?)```', (ROOT / "docs/how-to/own-model.md").read_text("utf-8"), re.DOTALL)
)
QUOTES = curve([1, 2, 3, 5, 7, 10], [61, 85, 106, 142, 165, 188])
STRIKES = {"expiries": [0.1, 1, 3], "moneyness": [0.5, 0.9, 1, 1.3, 3]}


@dataclasses.dataclass(frozen=True)
class SquareRoot(hg.AffineModel):
    """CIR from the textbook, with today's intensity last."""

    name = "my-cir"
    bounds = {"kappa": (1e-2, 5), "theta": (1e-4, 1), "sigma": (1e-2, 1), "lambda0": (0, 1)}  # noqa: RUF012
    kappa: float
    theta: float
    sigma: float
    lambda0: float

    def exponent(self, t, u):
        gamma = np.sqrt(self.kappa**2 + 2 * self.sigma**2)
        left = np.exp(-gamma * t)
        below = (self.sigma**2 * u + gamma + self.kappa) * (1 - left) + 2 * gamma * left
        above = u * ((gamma + self.kappa) * left + gamma - self.kappa) + 2 * (1 - left)
        logs = (self.kappa - gamma) * t / 2 - np.log(below / (2 * gamma))
        return 2 * self.kappa * self.theta / self.sigma**2 * logs, above / below


@dataclasses.dataclass(frozen=True)
class HoLee(hg.AffineModel):
    """Three parameters, a drift of either sign, and no floor."""

    name = "ho-lee"
    bounds = {"lambda0": (1e-5, 1), "drift": (-0.05, 0.05), "sigma": (1e-4, 0.05)}  # noqa: RUF012
    lambda0: float
    drift: float
    sigma: float

    def exponent(self, t, u):
        return self.sigma**2 * (u * u * t + u * t * t + t**3 / 3) / 2 - self.drift * (u * t + t * t / 2), u + t


def variant(base=SquareRoot, **changes):
    return type("Variant", (base,), changes)


def assert_same_smiles(first, second, market=ROTI):
    ours, theirs = (hg.swaptions(each, market, **STRIKES) for each in (first, second))
    np.testing.assert_allclose(ours["forward_bp"], theirs["forward_bp"], rtol=1e-8)
    np.testing.assert_allclose(ours["price_bp"], theirs["price_bp"], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_textbook_cir_prices_as_the_built_in_one(seed):
    low, high = np.log([[1e-2, 1e-3, 1e-2, 1e-4], [5, 0.3, 1, 0.5]])
    kappa, theta, sigma, lambda0 = np.exp(np.random.default_rng(seed).uniform(low, high))
    assert_same_smiles(SquareRoot(kappa, theta, sigma, lambda0), hg.CIR(lambda0, kappa, theta, sigma))


def test_the_recipe_is_the_inverse_gaussian_model_at_one_half():
    exec(RECIPE["tempered_ou.py"], names := {"__name__": __name__})
    for floor in ({}, {"floor": lambda self, t: 0.0}, {"floor": lambda self, t: 1.0}):
        half = variant(names["TemperedOU"], alpha=0.5, **floor)
        assert_same_smiles(half(0.01, 0.4, 0.3 * 2**0.5, 50), hg.IGOU(0.01, 0.4, 0.3, 10))


def test_a_gaussian_intensity_prices_below_zero_too():
    model, contract = HoLee(0.004, 0.001, 0.008), legs(ROTI, (5.0,), 1.0)
    # Given survival to 1, the intensity is normal with the mean below.
    levels = 0.004 + 0.001 - 0.008**2 / 2 + 0.008 * stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    constant, loading = model.exponent(contract.times, 0.0)
    protection, annuity = contract.values(np.exp(constant - loading * levels[:, None]))
    strikes = np.array([5.0, 40, 120])
    expected = model.survival(1.0) * np.maximum(6000 * protection - strikes * annuity, 0).mean(axis=0)
    np.testing.assert_allclose(hg.swaptions(model, ROTI, 1, 5, strikes)["price_bp"][0], expected, rtol=2e-5)


def test_fits_and_bands_are_those_of_the_built_in_model():
    same = {"bounds": SquareRoot.bounds | {"lambda0": (1e-8, 1)}, "feller": False}
    ours, theirs = hg.calibrate(QUOTES, SquareRoot, ROTI, 16), hg.calibrate(QUOTES, hg.CIR, ROTI, **same)
    assert ours["rmse_bp"][0, 0, 0] == pytest.approx(theirs["rmse_bp"][0, 0, 0].item(), rel=1e-4)
    terms = {"expiries": 1, "moneyness": [1.2], "tolerance_bp": 2}
    ours = hg.price_bands(QUOTES, SquareRoot, ROTI, starts=16, **terms).squeeze()
    theirs = hg.price_bands(QUOTES, "cir", ROTI, **terms, **same).squeeze()
    for end in ("low", "high"):
        assert ours[f"{end}_bp"] == pytest.approx(theirs[f"{end}_bp"].item(), abs=0.5)
        witness = SquareRoot(*ours[f"{end}_parameters"].values)
        price = hg.swaptions(witness, ROTI, 1, 5, ours["strike_bp"].item())["price_bp"].item()
        assert price == pytest.approx(ours[f"{end}_bp"].item(), abs=1e-6)


def test_a_parameter_may_be_negative():
    truth = HoLee(0.05, -0.003, 0.006)
    fit = hg.calibrate(hg.par_spreads(truth, ROTI, QUOTES["tenor"]), HoLee, ROTI, 8)
    np.testing.assert_allclose(fit["parameters"][0, 0, 0], [0.05, -0.003, 0.006], rtol=1e-5)


def test_a_shift_gives_it_index_options():
    hazards, index = hg.HazardCurve([1, 5], [0.01, 0.03]), hg.Index(coupon_bp=100)
    ours, theirs = (
        hg.index_options(hg.Shifted(base, hazards), ROTI, index, 0.5, 5, [120, 200])["price_bp"]
        for base in (SquareRoot(0.3, 0.02, 0.1, 0.008), hg.CIR(0.008, 0.3, 0.02, 0.1))
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_the_built_in_models_have_the_same_formula():
    times, u = np.array([[0.5], [4.0]]), np.array([0, 3 + 4j])
    np.testing.assert_allclose(
        hg.CIR(0.01, 0.3, 0.02, 0.1).exponent(times, u), SquareRoot(0.3, 0.02, 0.1, 0).exponent(times, u)
    )


def with_terms(change):
    return {"exponent": lambda self, t, u: change(self, t, u, *SquareRoot.exponent(self, t, u))}


def fixed_jumps(self, t, u):
    return np.exp(-0.01 * u) * -np.expm1(-0.01 * t) / 0.01 - t, u + t


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"name": "cir"}, "built-in"),
        ({"name": "my model"}, "needs a name"),
        ({"bounds": None}, "needs bounds"),
        ({"bounds": {"kappa": (1, 2)}}, "no range for theta, sigma, lambda0"),
        ({"bounds": SquareRoot.bounds | {"eta": (1, 2)}}, "eta, which is not"),
        ({"bounds": SquareRoot.bounds | {"kappa": (2, 1)}}, "low ≤ high"),
        ({"exponent": hg.AffineModel.exponent}, "needs the method exponent"),
        ({"exponent": lambda self, t, u: float(t) + u}, "must take arrays"),
        ({"exponent": fixed_jumps}, "jumps of a fixed"),
        (with_terms(lambda _, t, u, a, b: (b, a)), "must tend to"),
        (with_terms(lambda _, t, u, a, b: (-a, b)), "sign of A"),
        (with_terms(lambda _, t, u, a, b: (a * t, b)), "constant in time"),
        (with_terms(lambda _, t, u, a, b: (a.real, b)), "analytic"),
        (with_terms(lambda _, t, u, a, b: (a * np.nan, b)), "not finite"),
        (with_terms(lambda self, t, u, a, b: (a - t * self.lambda0**0.1, b)), "depend on lambda0"),
        ({"floor": lambda self, t: np.nan}, "floor must be"),
    ],
)
def test_a_broken_model_is_refused_with_the_reason(changes, reason):
    with pytest.raises(hg.ModelError, match=reason):
        hg.calibrate(QUOTES, variant(**changes), ROTI)


def test_what_is_no_model_class_is_refused():
    for model, reason in [(hg.CIR(0.01, 1, 0.01, 0.1), "a name"), (hg.JumpCIR, "is not fitted"), (dict, "a name")]:
        with pytest.raises(hg.ModelError, match=reason):
            hg.calibrate(QUOTES, model, ROTI)
    with pytest.raises(hg.ModelError, match="decorate it"):
        hg.calibrate(QUOTES, variant(hg.AffineModel, exponent=fixed_jumps), ROTI)


def test_an_error_in_the_formula_reaches_the_caller():
    def exponent(self, t, u):
        if self.sigma > 0.5:
            raise KeyError("too wild")
        return SquareRoot.exponent(self, t, u)

    kind = variant(exponent=exponent)
    with pytest.raises(KeyError, match="too wild"):
        kind(1, 0.02, 0.6, 0.01).survival(1.0)
    assert kind(1, 0.02, 0.1, 0.01).survival(1.0) == pytest.approx(hg.CIR(0.01, 1, 0.02, 0.1).survival(1.0))


def test_a_branch_cut_gives_no_price():
    def exponent(self, t, u):
        constant, loading = SquareRoot.exponent(self, t, u)
        return constant + 0.5j * (np.abs(np.imag(u)) > 300), loading

    prices = hg.swaptions(variant(exponent=exponent)(0.3, 0.02, 0.1, 0.01), ROTI, 1, 5, moneyness=[1])["price_bp"]
    assert prices.isnull().all()


def test_a_class_runs_on_workers_as_in_this_process(write, tmp_path, client):
    @dataclasses.dataclass(frozen=True)
    class Local(hg.AffineModel):
        name = "local"
        bounds = {"lambda0": (0, 1), "drift": (0, 0.1)}  # noqa: RUF012
        lambda0: float
        drift: float

        def exponent(self, t, u):
            return -self.drift * (u * t + t * t / 2), u + t

    simulated_archive(names=1, dates=2).to_csv(tmp_path / "q.csv", index=False)
    study = write(
        "s.toml",
        'quotes.path = "q.csv"\nmarket.rate = 0.02\ncalibration = {starts = 4, bounds.local.drift = [0, 0.05]}',
    )
    tree = hg.run(study, tmp_path / "s.zarr", client, models=[Local])
    here = hg.calibrate(hg.read_quotes(tmp_path / "q.csv"), Local, hg.Market(rate=0.02), 4, bounds={"drift": (0, 0.05)})
    np.testing.assert_array_equal(tree["fits/local"]["parameters"], here["parameters"])
    assert (tree["bands/local"]["status"] == 1).all()
    assert "local" in hg.report(tmp_path / "s.zarr").read_text()
    with pytest.raises(hg.StudyError, match="unknown model 'local'"):
        load_study(study)


def test_an_installed_package_names_its_model(write, tmp_path):
    for name, text in RECIPE.items():
        write(f"package/{name}", text)
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", *install, "--target", site, tmp_path / "package"], check=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])}

    simulated_archive(names=2, dates=1).to_csv(tmp_path / "q.csv", index=False)
    study = write(
        "study.toml",
        'models = ["cir", "tempered-ou"]\nquotes.path = "q.csv"\ncalibration.starts = 8\n'
        "swaptions = {expiries = [1], moneyness = [1]}\ncluster.block_entities = 1",
    )
    done = command("run", study, "--store", tmp_path / "s.zarr", "--workers", 2, env=environment)
    assert done.returncode == 0, done.stderr
    tree = xr.open_datatree(tmp_path / "s.zarr", engine="zarr")
    assert (tree["fits/tempered-ou"]["rmse_bp"].isel(solution=0) < 3).all()
    prices, band = tree["swaptions/tempered-ou"]["price_bp"].isel(solution=0), tree["bands/tempered-ou"]
    assert ((band["low_bp"] <= prices + 1e-6) & (prices <= band["high_bp"] + 1e-6) & (band["high_bp"] > 10)).all()

    script = f"{RECIPE['use.py']}\nfrom hazardgrid.pipeline.study.study import Study\n"
    script += "from hazardgrid._report.model_table import model_table\n"
    script += "print(Study(quotes={'path': 'q.csv'}).models, model_table())"
    printed = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    price, low, high = map(float, printed.stdout.split()[:3])
    assert low - 1e-6 <= price <= high + 1e-6
    assert "['cir', 'gamma-ou', 'ig-ou']" in printed.stdout
    assert "| `tempered-ou` | the CDS curve | `exact` |" in printed.stdout
