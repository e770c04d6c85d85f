import pytest

from hazardgrid._examples import write_example
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.study.file import load_study, study_text

QUOTES = '\n[quotes]\npath = "q.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[calibration]\nstrats = 3", "calibration.strats: unknown key; did you mean 'starts'?"),
        ("[calibraton]", "calibraton: unknown key; did you mean 'calibration'?"),
        ("starts = 3", "starts: unknown key; did you mean 'calibration.starts'?"),
        ('models = ["cri"]', "models[0]: unknown model 'cri'; did you mean 'cir'?"),
        ("[calibration]\nstarts = 0", "calibration.starts: should be greater than or equal to 1, not 0"),
        ("[calibration]\nstarts = true", "calibration.starts: should be a valid integer, not True"),
        ("[market]\nrecovery = 40", "market: recovery is a decimal"),
        ("[market]\nrate = nan", "market.rate: should be a finite number"),
        ("[market.rates]\npath = 'r'\nkinds = 'zero'", "market.rates.kinds: unknown key; did you mean 'kind'?"),
        ("[swaptions]\nstrikes_bp = [100, -5]", "swaptions.strikes_bp[1]: should be greater than 0, not -5"),
        ("[swaptions]\nexpiries = [1, 1]", "swaptions.expiries: lists a value twice"),
        ("[swaptions]\nmethods = ['pde']", "no method 'pde' prices swaptions under cir; use exact or mc"),
        ("[swaptions]\npaths = 1000", 'add "mc" to methods'),
        ("[[calibration.grids]]\nmodel = 'cir'\nvalues.kapa = [1]", "did you mean 'kappa'?"),
        ("[[calibration.grids]]\nmodel = 'cir'\nvalues.kappa = {low = 1, hihg = 2}", "did you mean 'high'?"),
        ("seed = ", "not valid TOML"),
        ("[swaptions]\nmethods = ['mc']\npaths = 1e15", "swaptions.paths: should be less than or equal to"),
        ("[swaptions]\nmoneyness = [80, 100, 120]", "for 80% write 0.8"),
        ("[swaptions]\nexpiries = [3M]", 'in quotation marks, as in "3M"'),
        ("[market]\nrate = '0,03'", 'rate is a number such as 0.03, text such as "3%", or a file'),
        ('[options]\npath = "C:\\Users\\quotes.csv"', "write a Windows path with /"),
    ],
)
def test_a_fault_is_named_in_one_line(write, text, message):
    with pytest.raises(StudyError) as error:
        load_study(write("s.toml", text + QUOTES))
    assert message in str(error.value)
    assert "s.toml: " in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_numbers_may_be_text_with_their_units(write, encoding):
    text = """market = {rate = "3%", recovery = "25 %"}
        swaptions = {expiries = ["3M", 0.5, "1y"], tenor = "5Y", moneyness = ["80%", 1], methods = "mc", paths = 1e6}"""
    study, _ = load_study(write("s.toml", text + QUOTES, encoding))
    assert (study.market.rate, study.market.recovery) == (0.03, 0.25)
    terms = study.swaptions
    assert (terms.expiries, terms.tenor, terms.moneyness, terms.paths) == ([0.25, 0.5, 1], 5, [0.8, 1], 1_000_000)


def test_the_written_study_loads_to_itself(tmp_path, write):
    dated = write(
        "dated.toml", "[swaptions]\nexpiries = [2022-06-15]\n[market]\nrate = 'r.csv'" + QUOTES + "tenor = '6M'"
    )
    for path in (write_example("roti", tmp_path / "roti"), dated):
        study, _ = load_study(path)
        assert (
            load_study(write("again.toml", study_text(study)))[0].model_copy(update={"cluster": study.cluster}) == study
        )
