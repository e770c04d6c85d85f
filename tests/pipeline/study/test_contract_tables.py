"""The tables of a study that price contracts are checked before any work starts."""

import numpy as np
import pytest

import hazardgrid as hg
from hazardgrid._examples import write_example
from hazardgrid.models.registry import BUILT_IN
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.study.books import books_of
from hazardgrid.pipeline.study.file import load_study, study_text
from hazardgrid.pipeline.study.tables.sets import SQUARE_ROOT_MODELS

CIR = "lambda0 = 0.01, kappa = 0.3, theta = 0.02"
SET, LOAN = f"sets.s = {{{CIR}, sigma = 0.1}}\n", "contracts.c = {type = 'loan', maturity = 3, prepayment = true}\n"
RATE = "short_rate = {x0 = 0.01, kappa = 0.3, theta = 0.03, sigma = 0.05}\n"
REGIMES = f"sets.s = {{{CIR}, sigma = [0.1, 0.2], generator = [[-1, 1], [2, -2]]}}\n"


def loaded(write, text):
    return load_study(write("s.toml", f"quotes.path = 'q.csv'\n{text}"))[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SET + "contracts.c = {type = 'lone'}", "contracts.c.type: unknown type 'lone'; did you mean 'loan'?"),
        (SET + "contracts.c = {maturity = 3}", "contracts.c.type: is missing"),
        (
            SET + LOAN.replace("prepayment", "prepaymnet"),
            "c: a loan has no key 'prepaymnet'; did you mean 'prepayment'?",
        ),
        (SET + "contracts.c = {type = 'cds', step = 50}", "did you mean 'steps'?"),
        (SET + "contracts.c = {type = 'loan'}", "contracts.c: a loan needs maturity"),
        (SET + LOAN.replace("3", "true"), "maturity cannot be True"),
        (SET + LOAN.replace("3", "-3"), "contracts.c: maturity must be above 0"),
        (SET + "contracts.c = {type = 'cds', tenor = 0.3}", "a multiple of 3 months"),
        (SET + "contracts.c = {type = 'swaption', expiries = 1, fair_coupon = true}", "only a loan or a CDS has"),
        (
            SET + "contracts.c = {type = 'term', term = 'A'}",
            "contracts.c, under the set s: a DefaultTerm needs a short",
        ),
        (SET + LOAN + "pricing.method = 'exact'", "no method 'exact' prices this Loan under cir++; use tree"),
        (REGIMES + RATE + "contracts.c = {type = 'cds', method = 'mapping'}", "no method 'mapping'"),
        (SET + LOAN + "pricing.paths = 1000", "pricing: paths would be ignored"),
        (SET + LOAN + "pricing.step = 100", "pricing.step: unknown key; did you mean 'steps'?"),
        (SET + LOAN.replace("}", ", steps = 50}") + "pricing.steps = 100", "every contract has its own"),
        (SET + LOAN.replace("}", ", coupling = 't-copula'}"), "contracts.c: coupling would be ignored"),
        (SET + LOAN + "pricing.correlations = [0.5]", "add [short_rate], or [caps]"),
        (
            SET + LOAN + RATE + "pricing.correlations = [50]",
            "pricing.correlations[0]: should be less than or equal to 1",
        ),
        (SET + LOAN + RATE + "caps.path = 'c.csv'", "not both"),
        (SET + LOAN + RATE.replace("x0", "r0"), "short_rate.r0: unknown key"),
        (SET + LOAN + RATE.replace("0.05", "[0.05, 0.1]"), "sets.s: rate must be a ShortRate, or a list of 1"),
        (SET.replace("}", ", short_rate = 'none'}") + LOAN + RATE, "short_rate would be ignored"),
        (SET.replace("}", ", short_rate = {x0 = 0, kappa = 1, theta = 0, sgima = 1}}") + LOAN, "did you mean 'sigma'?"),
        (SET.replace("kappa", "kapa") + LOAN, "sets.s.kapa: unknown key; did you mean 'kappa'?"),
        (SET.replace("0.1}", "[0.1, 0.2]}") + LOAN, "2 regimes need a generator"),
        (SET.replace("}", ", jump_rate = 0.1}") + LOAN, "both jump_rate and jump_mean"),
        (REGIMES.replace("0.3", "[1, 2, 3]") + LOAN, "lengths differ: kappa 3, sigma 2"),
        (REGIMES.replace("-2", "-3") + LOAN, "row 2 sums to -1"),
        (SET.replace("sets.s", "sets.'../s'") + LOAN, "cannot name a set"),
        (SET.replace("sets.s", "sets.'cir++'") + LOAN, "is the name of a model"),
        (SET, "sets: there is nothing to price"),
        (LOAN, "add a [sets.NAME] table, or one of cir++"),
        ("caps = {path = 'c.csv', strats = 3}", "caps.strats: unknown key; did you mean 'starts'?"),
        ("caps = {path = 'c.csv', bounds.kapa = 1}", "did you mean 'kappa'?"),
    ],
)
def test_a_fault_is_named_in_one_line(write, text, message):
    with pytest.raises(StudyError) as error:
        loaded(write, text)
    assert message in str(error.value)
    assert "\n" not in str(error.value)


def test_each_set_gets_its_rate_and_each_contract_its_settings(write):
    study = loaded(
        write,
        "models = ['cir', 'jcir++']\npricing = {correlations = [-1, 1], steps = 64, coupling = 't-copula'}\n"
        + RATE
        + REGIMES.replace("}", ", short_rate = 'none'}")
        + LOAN
        + "contracts.d = {type = 'swaption', expiries = [2030-06-20, 2031-06-20], steps = 128}",
    )
    fitted, given = books_of(study)
    assert (fitted.name, fitted.correlations, given.correlations) == ("jcir++", (-1, 1), (0,))
    assert [each.method.steps for each in fitted.requests.values()] == [64, 128]
    assert "contracts.c.coupling" in set(fitted.settings()) - set(given.settings())
    assert [each.sigma for each in given.any_model().base.regimes] == [0.1, 0.2]
    assert load_study(write("again.toml", study_text(study)))[0] == study


@pytest.mark.parametrize("model", SQUARE_ROOT_MODELS)
def test_a_fitted_row_becomes_the_model_with_those_parameters(write, model):
    (book,), names = books_of(loaded(write, f"models = ['{model}']\n{LOAN}")), BUILT_IN[model].parameters
    row = np.linspace(0.01, 0.3, len(names))
    (built,) = book.models(hg.HazardCurve([5], [0.02]), row, None)
    assert (built.name, built.parameters) == (model, dict(zip(names, row, strict=True)))


@pytest.mark.parametrize("name", ["loans", "ssrd"])
def test_the_written_study_loads_to_itself(tmp_path, write, name):
    study, _ = load_study(write_example(name, tmp_path / name))
    assert load_study(write("again.toml", study_text(study)))[0] == study
