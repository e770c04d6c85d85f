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
    ],
)
def test_a_fault_is_named_in_one_line(write, text, message):
    with pytest.raises(StudyError) as error:
        load_study(write("s.toml", text + QUOTES))
    assert message in str(error.value)
    assert "s.toml: " in str(error.value)
    assert "\n" not in str(error.value)


def test_the_written_study_loads_to_itself(tmp_path, write):
    dated = write(
        "dated.toml", "[swaptions]\nexpiries = [2022-06-15]\n[market]\nrate = 'r.csv'" + QUOTES + "tenor = '6M'"
    )
    for path in (write_example("roti", tmp_path / "roti"), dated):
        study, _ = load_study(path)
        assert (
            load_study(write("again.toml", study_text(study)))[0].model_copy(update={"cluster": study.cluster}) == study
        )
