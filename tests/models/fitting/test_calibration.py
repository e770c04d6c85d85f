import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize
from strategies import log_uniform
from support import MODELS, ROTI, ROTI_QUOTES, curve, reference

import hazardgrid as hg
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.fitting.curve.region import region
from hazardgrid.models.fitting.curve.solver import minimise
from hazardgrid.models.fitting.starts import sobol_starts
from hazardgrid.models.market.market import legs
from hazardgrid.models.numerics.optimiser.least_squares import Outcome
from hazardgrid.pipeline.stages.fitting.case import FitStatus

QUOTES = hg.read_quotes(ROTI_QUOTES)
TENORS = [0.5, 1, 2, 3, 5, 7, 10]


def fit(quotes, model, market=ROTI, **options):
    return hg.calibrate(quotes, model, market, **options).isel(date=0, entity=0)


@pytest.mark.parametrize(
    "row", list(reference("optima").itertuples()), ids=lambda r: f"{r.entity}-{r.model}-{r.feller}"
)
def test_default_starts_reach_the_reference_optimum(row):
    found = fit(QUOTES.sel(entity=row.entity), row.model, feller=row.feller != "free")
    assert found.sse[0] == pytest.approx(row.sse, rel=1e-4)
    assert found.converged[0]
    assert found.deterministic[0] == (row.model != "cir" and row.entity != "NBG")
    assert found.on_feller_boundary[0] == (row.feller == "imposed")
    assert found.on_bound[0] == (row.feller == "free" or found.deterministic[0])


@pytest.mark.parametrize("name", MODELS)
def test_solutions_fit_alike_and_price_apart(name):
    quotes = QUOTES.sel(entity="RBS")
    found = fit(quotes, name)
    assert (np.diff(found.sse) >= 0).all()
    assert found.rmse_bp.max() <= 1.1 * found.rmse_bp[0]
    assert np.diff(np.sort(found.reference_price_bp)).min() > 20
    for solution in (found.isel(solution=index) for index in range(3)):
        model = MODELS[name](*solution.parameters.values)
        spreads = hg.par_spreads(model, ROTI, quotes.tenor)
        np.testing.assert_allclose(solution.model_spread_bp, spreads, rtol=1e-12)
        assert solution.arpe == pytest.approx(abs(spreads / quotes.spread_bp - 1).mean().item())
        price = hg.swaptions(model, ROTI, 1, 5, found.reference_strike_bp.item()).price_bp.item()
        assert solution.reference_price_bp == pytest.approx(price)
        assert name != "cir" or 2 * model.kappa * model.theta >= model.sigma**2


@settings(max_examples=30)
@given(log_uniform(1e-3, 0.3), log_uniform(0.05, 2), log_uniform(0.005, 0.2), log_uniform(0.05, 0.99))
def test_curves_from_a_model_are_fitted_exactly(lambda0, speed, mean, share):
    market = hg.Market(rate=0.03, date="2019-05-06")
    sources = [hg.CIR(lambda0, speed, mean, np.sqrt(2 * speed * mean * share))]
    sources += [model(lambda0, speed, mean / share, 1 / share) for model in (hg.GammaOU, hg.IGOU)]
    for source in sources:
        assert fit(hg.par_spreads(source, market, TENORS), source.name, market).rmse_bp[0] < 1e-3


def test_the_optimum_in_a_corner_of_three_limits():
    """A convex curve pins λ₀ and θ to their bounds; σ then belongs just inside Feller's limit, not on it."""
    tenors, spreads = [0.5, 1, 2, 3, 5, 10], [8, 11, 21, 34.5, 68.5, 114]
    found = fit(curve(tenors, spreads), "cir")

    def cost(x):
        model = hg.CIR(1e-8, x[0] * 1e-4, 10, np.sqrt(20e-4 * x[0] * x[1]))
        return float(((hg.par_spreads(model, ROTI, tenors) - spreads) ** 2).sum())

    assert found.sse[0] <= minimize(cost, [4, 0.5], bounds=[(1, 10), (0, 1)], method="Nelder-Mead").fun * (1 + 1e-7)
    assert found.bound_side[0].values.tolist() == [-1, 0, 1, 0]


@pytest.mark.parametrize("name", MODELS)
def test_a_start_does_not_depend_on_its_neighbours(name):
    problem = Curve(legs(ROTI, tuple(QUOTES.tenor.values)), QUOTES.spread_bp.values[0, 0], np.ones(8), 0.4)
    allowed = region(MODELS[name].family())
    starts, order = sobol_starts(problem, allowed, 101, 0), np.random.default_rng(0).permutation(101)[:37]
    together, apart = (minimise(problem, allowed, each).table for each in (starts, starts[order]))
    np.testing.assert_array_equal(together[order], apart)


def test_every_start_has_an_outcome_and_begins_inside():
    grid = {"lambda0": [1e-3, 0.01], "kappa": [0.01, 1], "theta": [0.01, 0.5], "sigma_squared": [0.01, 0.76]}
    starts = hg.multistart(QUOTES.sel(entity="RBS"), "cir", ROTI, grid).isel(date=0, entity=0)
    _, kappa, theta, sigma = starts.initial_parameters.values.T
    assert starts.outcome.values.tolist() == [Outcome.CONVERGED] * 16
    assert (2 * kappa * theta >= sigma**2).all()


def test_a_start_leaves_the_plateau_of_huge_jumps():
    grid = {"lambda0": [0.01, 0.46], "theta": [0.01], "a": [1.0, 2.5], "b": [0.01]}
    ends = hg.multistart(QUOTES.sel(entity="NBG"), "ig-ou", ROTI, grid)["objective"]
    np.testing.assert_allclose(ends, reference("optima").query("entity == 'NBG' and model == 'ig-ou'").sse.item(), 1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_more_iterations_never_end_higher_and_the_cost_is_that_of_the_end(name):
    problem = Curve(legs(ROTI, tuple(TENORS)), np.array([76.0, 91, 125, 157, 200, 224, 237]), np.ones(7), 0.4)
    domain = region(MODELS[name].family())
    runs = [
        minimise(problem, domain, sobol_starts(problem, domain, 32, 0), warm=True, iterations=n) for n in range(1, 12)
    ]
    assert (np.diff([each.cost for each in runs], axis=0) <= 0).all()
    for each in runs:
        np.testing.assert_allclose(minimise(problem, domain, each.final, iterations=1).cost, each.cost, 1e-9)


def test_an_iteration_limit_is_not_convergence():
    problem = Curve(legs(ROTI, tuple(QUOTES.tenor.values)), QUOTES.spread_bp.values[0, 0], np.ones(8), 0.4)
    starts = np.vstack([sobol_starts(problem, region(hg.CIR.family()), 4, 0), np.full(4, np.nan)])
    outcomes = minimise(problem, region(hg.CIR.family()), starts, iterations=2).outcome.tolist()
    assert outcomes == [Outcome.ITERATION_LIMIT] * 4 + [Outcome.NOT_FINITE]


def test_each_error_measure_is_minimised():
    quotes = QUOTES.sel(entity="RBS")
    half = quotes.spread_bp * 0 + [9, 9, 9, 9, 9, 0.1, 9, 9]
    quotes = quotes.assign(bid_bp=quotes.spread_bp - half, ask_bp=quotes.spread_bp + half)
    errors = {
        measure: (fit(quotes, "cir", errors=measure).model_spread_bp[0] - quotes.spread_bp[0]).values
        for measure in ("sse", "relative", "bid-ask")
    }
    for measure, scale in (("sse", 1), ("relative", quotes.spread_bp.values), ("bid-ask", half.values)):
        assert min(errors, key=lambda other: np.sum((errors[other] / scale) ** 2)) == measure


@pytest.mark.parametrize(
    ("name", "bounds"), [("cir", {"sigma": (0.1, 0.1), "kappa": (0.3, 1)}), ("ig-ou", {"a": (0.5, 0.5), "b": (1, 7)})]
)
def test_bounds_and_held_parameters_give_the_constrained_optimum(name, bounds):
    quotes = QUOTES.sel(entity="RBS")
    found = fit(quotes, name, bounds=bounds)
    limits = [bounds.get(each, (1e-6, 10)) for each in found.parameter.values]
    best = found.parameters.values[0]
    assert all(low <= value <= high for value, (low, high) in zip(best, limits, strict=True))

    def cost(x):
        return float(((hg.par_spreads(MODELS[name](*x), ROTI, quotes.tenor) - quotes.spread_bp) ** 2).sum())

    assert minimize(cost, best, bounds=limits, method="Nelder-Mead").fun >= found.sse[0] * (1 - 1e-7)


@pytest.mark.parametrize(
    ("spreads", "options", "status"),
    [
        ([50, np.nan, 70, 80, np.nan, 100, 110], {}, FitStatus.OK),
        ([500, 500, 300, 100, 90, 80, 70], {}, FitStatus.OK),
        ([50, np.nan, 70, np.nan, np.nan, 100, np.nan], {}, FitStatus.TOO_FEW_TENORS),
        ([np.nan] * 7, {}, FitStatus.NO_QUOTES),
        ([50] * 7, {"errors": "bid-ask"}, FitStatus.NO_BID_ASK),
    ],
)
def test_statuses_leave_no_number_behind(spreads, options, status):
    found = fit(curve(TENORS, spreads), "gamma-ou", **options)
    assert found.status == status
    assert np.isfinite(found.parameters[0]).all() if status == FitStatus.OK else np.isnan(found.parameters).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gama-ou"}, "did you mean 'gamma-ou'"),
        ({"bounds": {"kapa": (1, 2)}}, "did you mean 'kappa'"),
        ({"bounds": {"sigma": (9, 9), "theta": (0.1, 0.1)}}, "feller condition"),
        ({"starts": 0}, "starts"),
        ({"starts": {"kappa": [1]}}, "no values for lambda0"),
        ({"quotes": curve([1, 2], [5, -3])}, "cannot be -3"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        hg.calibrate(**{"quotes": QUOTES, "model": "cir", "market": ROTI} | options)
