"""Kill the coordinator or a worker again and again. The store must end as if nothing had happened.

All quotes are simulated. HAZARDGRID_SOAK_KILLS and HAZARDGRID_SOAK_SEED change the size and the draws.
"""

import collections
import inspect
import itertools
import json
import multiprocessing
import os
import random
import signal
import typing

import dask
import pandas as pd
import pytest
from distributed.utils import get_mp_context
from killing import INPUTS, Obedient, coordinate, order_file
from support import assert_same_numbers, simulated_archive

from hazardgrid.cluster.local import local_client
from hazardgrid.pipeline.execution.plan import build_stages
from hazardgrid.pipeline.stage import Stage
from hazardgrid.pipeline.study.file import load_study
from hazardgrid.pipeline.study.study import Study
from hazardgrid.storage.store.damage import find_damage
from hazardgrid.storage.store.store import Store

KILLS = int(os.environ.get("HAZARDGRID_SOAK_KILLS", 200))
SEED = int(os.environ.get("HAZARDGRID_SOAK_SEED", 0))
FIRST_DATES, MOST_NIGHTS = 7, 8
ARCHIVE = simulated_archive(names=2, dates=FIRST_DATES + MOST_NIGHTS)
DATES = sorted(set(ARCHIVE.date))
TABLES = {
    "models": ["cir", "gamma-ou", "cir++"],
    "quotes": {"path": "q.csv"},
    "options": {"path": "o.csv", "contract": "single-name", "tenor": 5},
    "caps": {"path": "c.csv", "payments_per_year": 1, "starts": 2, "solutions": 1},
    "positions": {"path": "p.csv"},
    "calibration": {"starts": 8, "option_starts": 2, "solutions": 1},
    "swaptions": {"expiries": [1], "moneyness": [1], "methods": ["auto", "mc"], "paths": 512},
    "stability": {"cures": [], "draws": 1},
    "backtest": {"expiry_days": 5},
    "regimes": {"states": [1]},
    "pricing": {"steps": 16},
    "contracts": {"payer": {"type": "swaption", "expiries": 1}},
    "sweeps": {
        "smile": {"set": "cir++", "contract": {"type": "swaption", "expiries": 1}, "grid": {"moneyness": [1, 2]}}
    },
}


def study_of(folder, **cluster):
    """Every table of a study. Those that are not given above have their defaults, so a new one joins by itself."""
    optional = (name for name, field in Study.model_fields.items() if type(None) in typing.get_args(field.annotation))
    tables = {name: {} for name in optional if name not in ("sets", "short_rate")} | TABLES
    for name in (name for name, table in tables.items() if "path" in table):
        tables[name] = tables[name] | {"path": str(folder / tables[name]["path"])}
    return tables | {"cluster": {"block_dates": 4, "block_entities": 1} | cluster}


def write_inputs(folder, night):
    """Each night brings a date, restates the quote of the day before, and has options and caps."""
    dates = DATES[: FIRST_DATES + night]
    quotes = ARCHIVE[ARCHIVE.date.isin(dates)].copy()
    quotes.loc[(quotes.date == dates[-1]) & (quotes.tenor == "5Y"), "spread_bp"] += 0.5
    quotes.to_csv(folder / "q.csv", index=False)
    options = [(dates[-1], "N0", "6M", strike, 50 + strike / 10) for strike in (60, 75, 100)]
    pd.DataFrame(options, columns=["date", "entity", "expiry", "strike (bp)", "mid vol"]).to_csv(
        folder / "o.csv", index=False
    )
    caps = "".join(f"{dates[-1]},{years},200,{price}\n" for years, price in ((2, 28), (3, 75), (5, 190)))
    (folder / "c.csv").write_text(f"date,maturity,strike_bp,price_bp\n{caps}")
    (folder / "p.csv").write_text("entity,maturity,coupon_bp,notional,side\nN1,2025-06-20,100,1000000,buyer\n")


def kinds_of(base):
    for kind in base.__subclasses__():
        yield from [kind] * (kind.__module__.startswith("hazardgrid") and not inspect.isabstract(kind))
        yield from kinds_of(kind)


def stages_of(folder):
    return build_stages(load_study(study_of(folder))[0], slots=(1, 3), caps=3, positions=["1"])


def test_the_soak_has_every_kind_of_stage(tmp_path):
    assert set(kinds_of(Stage)) == set(map(type, stages_of(tmp_path))), "give TABLES what brings the new stage in"


class Soak:
    def __init__(self, folder, scheduler, processes):
        self.folder, self.scheduler, self.processes, self.random = folder, scheduler, processes, random.Random(SEED)
        self.kills = collections.Counter()
        """By command, role and place."""

    def attempt(self, verb, store, **cluster):
        given = study_of(self.folder, **cluster) if verb == "run" else self.folder / "q.csv"
        arguments = (self.folder, verb, given, self.folder / store, self.scheduler)
        (process := self.processes.Process(target=coordinate, args=arguments)).start()
        process.join(1800)
        process.kill()
        assert process.exitcode in (0, -signal.SIGKILL)
        return process.exitcode == 0

    def command(self, name, verb, kills):
        """Once undisturbed; and on the other store again and again, with about so many kills, until it ends."""
        assert self.attempt(verb, "undisturbed.zarr", worker_io=False)
        changes = json.loads((self.folder / "changes.json").read_text())
        groups, reference = sorted(changes.keys() - {INPUTS}), Store.open(self.folder / "undisturbed.zarr")
        in_transaction = max(kills // 8, 1) if groups else kills
        # Later and later in the transaction, since it is not repeated once it has gone through.
        moments = {INPUTS: sorted(self.random.choices(range(1, changes[INPUTS] + 1), k=in_transaction))}
        self.random.shuffle(groups)
        for group in itertools.islice(itertools.cycle(groups), kills - in_transaction):
            moments.setdefault(group, []).append(self.random.randint(1, len(reference.variables(group))))
        while True:
            worker_io = self.random.random() < 0.3
            for place, left in ((place, left) for place, left in sorted(moments.items()) if left):
                # A place's first kill is the coordinator's, which no block can get past.
                may_be_worker = worker_io and place != INPUTS and any(place == each[2] for each in self.kills)
                role = "worker" if may_be_worker and self.random.random() < 0.3 else "coordinator"
                # Where workers write, the coordinator writes only the status.
                moment = 1 if worker_io and place != INPUTS and role == "coordinator" else left[0]
                order_file(self.folder, role, place).write_text(f"{moment} {self.random.random()}")
            ended = self.attempt(verb, "disturbed.zarr", worker_io=worker_io)
            for order in (self.folder / "orders").iterdir():
                order.unlink(missing_ok=True)
            for kill in (self.folder / "kills").iterdir():
                role, place, _ = kill.name.replace("~", "/").split()
                self.kills[name, role, place] += 1
                print(f"kill {self.kills.total()}: {name}, {role}, {place}")
                del moments[place][:1]
                kill.unlink()
            if ended or self.random.random() < 0.05:
                assert list(find_damage(Store.open(self.folder / "disturbed.zarr"))) == []
            if ended:
                return


@pytest.mark.slow
def test_a_store_outlives_any_number_of_kills(tmp_path):
    for name in ("orders", "kills"):
        (tmp_path / name).mkdir()
    processes = multiprocessing.get_context("forkserver")  # so that a new process need not import everything again
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        get_mp_context()  # it sets its own modules to preload, once
        processes.set_forkserver_preload(["hazardgrid._studies", "distributed"])
        with local_client(2) as client:
            client.register_plugin(Obedient(tmp_path))
            soak = Soak(tmp_path, client.scheduler.address, processes)
            write_inputs(tmp_path, 0)
            soak.command("ingest", "ingest", KILLS // 10)
            soak.command("first run", "run", KILLS // 2)
            for night in range(1, MOST_NIGHTS + 1):
                write_inputs(tmp_path, night)
                soak.command("night", "run", max(KILLS - soak.kills.total(), 8))
                if soak.kills.total() >= KILLS:
                    break

    assert_same_numbers(tmp_path / "undisturbed.zarr", tmp_path / "disturbed.zarr")
    by_command, by_role, by_place = (collections.Counter(each) for each in zip(*soak.kills.elements(), strict=True))
    print(f"\n{soak.kills.total()} kills, {night} nights: {by_command}\n{by_role}\n{by_place}")
    assert soak.kills.total() >= KILLS
    if KILLS >= 200:
        assert len(by_command) == 3 and len(by_role) == 2
        assert {stage.writes[0] for stage in stages_of(tmp_path)} <= by_place.keys()
