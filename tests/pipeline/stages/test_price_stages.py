"""Studies with contracts and cap quotes, on real workers and stores. All quotes are simulated."""

import platform
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rich.console import Console
from support import assert_same_numbers, command, simulated_archive, snapshot

import hazardgrid as hg
from hazardgrid._report.terminal import print_status, print_summary
from hazardgrid.cluster.local import local_client
from hazardgrid.pipeline.execution import tasks
from hazardgrid.pipeline.execution.jobs import Job, load_block
from hazardgrid.pipeline.execution.plan import build_stages
from hazardgrid.pipeline.run import Switches, run_study
from hazardgrid.pipeline.study.file import load_study
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.store import Store, Window

STUDY = """models = []
quotes.path = "q.csv"
caps = {path = "caps.csv", payments_per_year = 1, starts = 2, solutions = 2}
pricing = {correlations = [0.8, 0, 0.8001], steps = 16, paths = 256}
sets.calm = {lambda0 = 0.004, kappa = 0.3, theta = 0.01, sigma = 0.06}
[contracts]
swap = {type = "cancellable-swap", recovery = 0}
loan = {type = "loan", maturity = 1, coupon_bp = 250, prepayment = true}
"""
DATES = ["2021-01-04", "2021-01-05", "2021-01-06"]
BASE, MARKET = hg.CIR(0.004, 0.3, 0.01, 0.06), hg.Market(rate=0.02)


def caps(date, sigma=0.08, maturities=(2, 3, 5)):
    quotes = hg.caps(hg.ShortRate(0.015, 0.4, 0.03, sigma), MARKET, maturities, [200, 300], payments_per_year=1)
    return quotes[["strike_bp", "price_bp"]].to_dataframe().droplevel("strike").reset_index().assign(date=date)


def prepare(folder, tables, study=STUDY, quotes=None):
    folder.mkdir(exist_ok=True)
    (simulated_archive(names=2, dates=3) if quotes is None else quotes).to_csv(folder / "q.csv", index=False)
    pd.concat(tables).to_csv(folder / "caps.csv", index=False)
    (folder / "s.toml").write_text(study)
    return folder / "s.toml", folder / "s.zarr"


def first_caps():
    return [caps(DATES[0]), caps(DATES[2], 0.1)]


def printed(function, *arguments):
    console = Console(width=200, markup=False)
    with console.capture() as captured:
        function(*arguments, console)
    return captured.get()


def dry_run(study, store):
    """The blocks and the cells that are left, by group."""
    text = printed(lambda console: run_study(*load_study(study), store, Switches(dry_run=True), console=console))
    rows = [line.split() for line in text.splitlines()]
    return {row[0]: (int(row[1]), int(row[2])) for row in rows if len(row) == 3 and row[1].isdigit()}


@pytest.fixture(scope="module")
def done(tmp_path_factory, client):
    study, store = prepare(tmp_path_factory.mktemp("prices"), first_caps())
    hg.run(study, store, client)
    return store


@pytest.fixture
def copied(done, tmp_path):
    shutil.copytree(done.parent, tmp_path / "copy")
    return tmp_path / "copy/s.toml", tmp_path / "copy/s.zarr"


def test_the_store_holds_what_the_functions_give(done):
    tree, quoted = xr.open_datatree(done), hg.read_cap_quotes(done.with_name("caps.csv"))
    fit = hg.calibrate_short_rate(quoted, MARKET, 2, payments_per_year=1, solutions=2)
    xr.testing.assert_equal(tree["short_rate"].to_dataset().isel(date=[0, 2]), fit)
    np.testing.assert_allclose(fit["parameters"].sel(solution=0, parameter="sigma"), [0.08, 0.1], rtol=1e-3)
    assert tree["short_rate/status"].values.tolist() == [1, 2, 1]
    assert tree["prices/calm/status"].values.tolist() == [[1, 1], [10, 10], [1, 1]]
    assert not tree["prices/calm/price_bp"][1].count()

    last, market = {"date": 2, "entity": 1}, hg.Market(rate=0.02, date=DATES[2])
    stored, curve = (
        tree["prices/calm"].to_dataset().isel(last | {"solution": 0}),
        hg.read_quotes(done.with_name("q.csv")),
    )
    model = hg.SSRD(hg.Shifted(BASE, hg.hazard_curve(curve.isel(last), market)), hg.ShortRate(*fit["parameters"][1, 0]))
    loans = [hg.Loan(1, 250, prepayment=True), hg.Loan(1, 250)]
    own = hg.price(model, market, loans, correlations=stored["correlation"], steps=16)["price_bp"].values
    np.testing.assert_array_equal(stored["price_bp"].sel(contract="loan"), own[:, 0])
    np.testing.assert_array_equal(stored["option_value_bp"].sel(contract="loan"), own[:, 0] - own[:, 1])
    swap, other = stored.sel(contract="swap", correlation=0.8), hg.CancellableSwap(recovery=0)
    simulated = hg.price(model, market, other, correlations=0.8, paths=4096).squeeze()
    assert abs(swap["price_bp"] - simulated["price_bp"]) < 4 * np.hypot(swap["stderr_bp"], simulated["stderr_bp"])


def test_every_correlation_has_the_same_random_numbers(done):
    swap = xr.open_zarr(done, group="prices/calm").sel(contract="swap").isel(date=[0, 2]).load()
    gaps = abs(swap["price_bp"].sel(correlation=0.8001) - swap["price_bp"].sel(correlation=0.8))
    assert ((gaps > 0) & (gaps < 0.01 * swap["stderr_bp"].sel(correlation=0.8))).all()


def test_the_cut_of_the_work_changes_no_number(done, tmp_path, client):
    cut = "cluster = {block_dates = 1, block_entities = 2, seconds_per_task = 0.05}\n"
    hg.run(*(run := prepare(tmp_path, first_caps(), cut + STUDY)), client)
    assert_same_numbers(done, run[1])


def test_a_block_is_dealt_out_price_by_price(done):
    study, store = load_study(done.with_name("s.toml"), {"cluster": {"seconds_per_task": 1e-6}})[0], Store.open(done)
    stage = build_stages(study, caps=6)[-1]
    block = load_block(store, Job((stage,), Window(slice(0, 2), slice(0, 1)), 0, np.ones((2, 1), bool)), study.market)
    assert stage.count_parts(block) == 3 * 3  # two contracts and the plain loan, on the one date that has a short rate
    assert [len(stage.compute_part(block, part, 4)) for part in range(4)] == [3, 2, 2, 2]


def test_one_large_simulation_is_split_and_keeps_its_numbers(done):
    cut = {"pricing": {"paths": 20_000}, "cluster": {"seconds_per_task": 1e-6}}
    study, store = load_study(done.with_name("s.toml"), cut)[0], Store.open(done)
    stage = build_stages(study, caps=6)[-1]
    block = load_block(store, Job((stage,), Window(slice(0, 1), slice(0, 1)), 0, np.ones((1, 1), bool)), study.market)
    parts = stage.count_parts(block)
    assert parts == 3 * (2 + 1 + 1)  # the swap in two, and the loans on the tree
    split = stage.compute(block, [stage.compute_part(block, part, parts) for part in range(parts)])
    xr.testing.assert_identical(split["prices/calm"], stage.compute(block)["prices/calm"])


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_workers_reuse_the_memory_of_their_batches(done, client):
    def faults():
        import resource

        for _ in range(3):
            before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
            for _ in range(50):
                np.ones(1 << 17).sum()
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    client.run(tasks._keep_freed_memory)
    assert max(client.run(faults).values()) < 1000  # of the 12,800 pages that are touched


def test_a_store_that_grew_is_one_that_was_run_at_once(done, tmp_path, client):
    quotes = simulated_archive(names=2, dates=3)
    late = quotes[(quotes["date"] == DATES[2]) & (quotes["entity"] == "N0")]
    study, store = prepare(tmp_path, [caps(DATES[2], 0.07, (2, 4))], quotes=late)
    hg.run(study, store, client)
    hg.run(*prepare(tmp_path, first_caps()), client)
    assert_same_numbers(done, store)


def test_only_what_depends_on_a_restated_quote_is_done_again(copied):
    study, store = copied
    quotes = simulated_archive(names=3, dates=3)
    quotes.loc[0, "spread_bp"] += 1
    prepare(study.parent, first_caps(), quotes=quotes)
    assert dry_run(study, store) == {"curves": (2, 4), "short_rate": (0, 0), "prices/calm": (2, 4)}
    prepare(study.parent, [caps(DATES[0], 0.09)])
    assert dry_run(study, store) == {"curves": (0, 0), "short_rate": (1, 1), "prices/calm": (2, 2)}


def test_pruned_caps_take_their_prices_with_them(copied, client):
    tree = hg.run(*prepare(copied[0].parent, [caps(DATES[0])]), client, prune=True)
    assert tree["prices/calm/status"].values.tolist() == [[1, 1], [10, 10], [10, 10]]
    assert not tree["prices/calm/price_bp"][2].count()
    assert not tree["short_rate/parameters"][2].count()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("coupon_bp = 250", "coupon_bp = 260", "contracts.loan.coupon_bp was 250.0 and is now 260.0"),
        ("paths = 256", "paths = 512", "contracts.swap.paths"),
        ("sigma = 0.06", "sigma = 0.07", "sets.calm.sigma"),
        ("[0.8, 0, 0.8001]", "[0]", "pricing.correlations"),
        ("loan = {", "other = {", "contracts was"),
        ("starts = 2", "starts = 3", "caps.starts"),
        ("models = []", "models = []\nseed = 1", "seed"),
    ],
)
def test_a_changed_setting_is_named(done, tmp_path, old, new, message):
    study, before = prepare(tmp_path, first_caps(), STUDY.replace(old, new))[0], snapshot(done)
    with pytest.raises(StoreError, match=message):
        hg.run(study, done)
    assert snapshot(done) == before


def test_export_status_summary_and_report(done, tmp_path):
    prices, fit, quotes = (
        pd.read_csv(hg.export(done, group, tmp_path / "x.csv"))
        for group in ("prices/calm", "short_rate", "quotes/caps")
    )
    assert prices["status"].value_counts().to_dict() == {"ok": 2 * 2 * 3 * 2, "no short rate": 2}
    assert fit.query("solution == 0")["status"].value_counts().to_dict() == {"ok": 12, "no cap quotes": 1}
    assert len(quotes) == 12
    assert f"1 no cap quotes (first: {DATES[1]})" in printed(print_status, Store.open(done))
    summary, page = printed(print_summary, Store.open(done)), hg.report(done, tmp_path / "r.html").read_text()
    loan = prices.query(f"date == '{DATES[2]}' and entity == 'N1' and correlation == 0 and contract == 'loan'")
    for text in (summary, page):
        assert f"N1, {DATES[2]}: loan options are worth {loan['option_value_bp'].item():.1f} bp" in text
        assert "fitted to 6 caps" in text
    assert page.count("<img") == 5


def test_fitted_models_fair_coupons_and_failures(tmp_path, client):
    text = f"""models = ["cir++"]
    quotes.path = "q.csv"
    calibration = {{option_starts = 2, solutions = 2}}
    swaptions.enabled = false
    pricing.steps = 64
    contracts.margin = {{type = "loan", maturity = 2, prepayment = true, fair_coupon = true}}
    contracts."<b>dated" = {{type = "swaption", expiries = {DATES[1]}}}
    """
    study, store = prepare(tmp_path, first_caps(), text, simulated_archive(names=1, dates=2))
    tree, market = hg.run(study, store, client), hg.Market(rate=0.02, date=DATES[1])
    prices = tree["prices/cir++"].to_dataset().load()
    assert prices["status"].values.tolist() == [[1], [3]]
    last = prices.isel(date=1, entity=0, solution=0, correlation=0)
    assert "not after the trade date" in last["failure"].values[1]
    assert np.isnan(last["price_bp"][1])

    curve = hg.hazard_curve(hg.read_quotes(tmp_path / "q.csv").isel(date=1), market)
    model = hg.Shifted(hg.CIR(*tree["option_fits/cir++/parameters"].values[1, 0, 0]), curve)
    fair = hg.fair_coupon(model, market, hg.Loan(2, prepayment=True), steps=64)
    assert (last["coupon_bp"][0], last["coupon_stderr_bp"][0]) == (fair["coupon_bp"], fair["stderr_bp"])
    assert pd.read_csv(hg.export(store, "prices/cir++", tmp_path / "x.csv"))["failure"].count() >= 1
    page = hg.report(store).read_text()
    assert "not after the trade date" in page
    assert "<b>dated" not in page


@pytest.mark.slow
def test_one_worker_that_writes_itself_and_a_resumed_run_store_the_same(done, tmp_path, client, monkeypatch):
    with local_client(1) as single:
        hg.run(*(run := prepare(tmp_path / "one", first_caps(), "cluster.worker_io = true\n" + STUDY)), single)
    assert_same_numbers(done, run[1])

    run, write, written = prepare(tmp_path / "resumed", first_caps()), Store.write, []

    def interrupted(store, group, *rest):
        written.append(group)
        if written.count("prices/calm") == 2:
            raise KeyboardInterrupt
        write(store, group, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", interrupted)
        with pytest.raises(KeyboardInterrupt):
            hg.run(*run, client)
    assert dry_run(*run)["prices/calm"] == (1, 3)
    hg.run(*run, client)
    assert_same_numbers(done, run[1])


def run_example(name, folder):
    assert command("example", name, folder).returncode == 0
    finished = command("run", folder / "study.toml", "--store", folder / "s.zarr", "--workers", 2)
    assert finished.returncode == 0, finished.stderr
    books = {
        name: each.to_dataset().squeeze().load() for name, each in xr.open_datatree(folder / "s.zarr")["prices"].items()
    }
    assert all(each["status"] == 1 for each in books.values())
    return books


@pytest.mark.slow
def test_the_ssrd_example_has_the_patterns_of_the_paper(tmp_path):
    prices = run_example("ssrd", tmp_path)["paper"]["price_bp"]
    change = (prices.sel(correlation=1) - prices.sel(correlation=-1)).to_series()
    relative = change / prices.sel(correlation=-1).to_series()
    assert change["B"] < 0 < change["C"]  # table 7
    assert relative["D"] > relative["E"] > relative["F"] > relative["G"] > 0  # table 8
    assert change["cancellable-swap"] > 0  # table 9


@pytest.mark.slow
def test_the_loans_example(tmp_path):
    for book in run_example("loans", tmp_path).values():
        options = book["option_value_bp"].dropna("contract")
        assert options.sizes["contract"] >= 4
        assert (options > 0).all()
        assert (book["price_bp"].sel(contract="bermudan") > book["price_bp"].sel(contract="european")).all()
