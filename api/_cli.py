"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

from __future__ import annotations

import csv
import gc
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hazardgrid import __version__

if TYPE_CHECKING:
    from rich.console import Console

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

StorePath = Annotated[str, typer.Argument(metavar="STORE", help="A store that `run` wrote.")]
Unit = Annotated[str | None, typer.Option(metavar="bp|percent|decimal", help="The unit of the quotes.")]
UpfrontUnit = Annotated[str | None, typer.Option(metavar="bp|percent|decimal", help="That of upfronts beside spreads.")]
Entity = Annotated[str | None, typer.Option(metavar="NAME", help="The name, where the file has none.")]
Tenor = Annotated[str | None, typer.Option(metavar="5Y", help="The tenor, where the file has none.")]
TenorUnit = Annotated[
    str | None, typer.Option(metavar="years|months", help="The unit of tenors that are bare numbers.")
]
Date = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The date, where the file has none.")]
Sheets = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Read only this sheet; may be repeated.")]
DateOrder = Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="The order of day, month and year.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The encoding of text files, such as cp1250.")]
Columns = Annotated[
    list[str] | None, typer.Option(metavar="ROLE=NAME", help="Give a column its role; may be repeated.")
]
QuoteType = Annotated[str | None, typer.Option(metavar="par|conventional|upfront|price", help="Which quotes to take.")]
Coupon = Annotated[float | None, typer.Option(metavar="BP", help="The coupon of upfronts or prices, if not given.")]
Duplicates = Annotated[str | None, typer.Option(metavar="POLICY", help="set-aside, first, last, mean or error.")]
Dirty = Annotated[str | None, typer.Option(metavar="POLICY", help="Unusable values: auto, set-aside or error.")]
Keep = Annotated[list[str] | None, typer.Option(metavar="NAME", help="This name is a borrower; may be repeated.")]
Ignore = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Leave out this name or column; may be repeated.")
]
Qualify = Annotated[bool, typer.Option("--qualify-names", help="Always add seniority, currency and clause to names.")]
Prune = Annotated[bool, typer.Option("--prune", help="Remove stored quotes that the files lack.")]
WorkerCount = Annotated[int | None, typer.Option(metavar="N", help="Local workers; by default one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.")]
TlsAuthority = Annotated[Path | None, typer.Option(metavar="FILE", help="The cluster's CA certificate.")]
TlsCertificate = Annotated[Path | None, typer.Option(metavar="FILE", help="This client's certificate.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="Its private key.")]


def _console() -> Console:
    from rich.console import Console

    width = None if sys.stdout.isatty() else 160
    return Console(markup=False, highlight=False, emoji=False, width=width, soft_wrap=not sys.stdout.isatty())


def _reading_options(context: typer.Context) -> dict[str, Any]:
    from hazardgrid.storage.reading.cells.settings import ReadOptions

    options = {key: value for key, value in context.params.items() if key in ReadOptions.model_fields}
    for pair in context.params["column"] or ():
        role, _, name = pair.partition("=")
        options.setdefault("columns", {}).setdefault(role.strip().lower(), []).append(name)
    return {key: value for key, value in options.items() if value not in (None, (), []) and value is not False}


def _holidays(calendar: str) -> str | list[str]:
    """A calendar's code; or its dates, which are given with commas or in a file."""
    if calendar.isalpha():
        return calendar
    listed = Path(calendar).read_text("utf-8-sig", "replace") if os.path.isfile(calendar) else calendar  # noqa: PTH113
    lines = (line.partition("#")[0] for line in listed.splitlines())
    return " ".join(lines).replace(",", " ").split()


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _market_options(
    rate: str | None, recovery: str | None, convention: str | None, calendar: str | None, rate_keys: list[str] | None
) -> dict[str, Any]:
    from hazardgrid.storage.reading.cells.numbers import as_decimal, is_number

    options: dict[str, Any] = {"recovery": recovery and _number(recovery), "convention": convention}
    options["calendar"] = calendar and _holidays(calendar)
    options = {key: value for key, value in options.items() if value is not None}
    flat = rate and as_decimal(_number(rate))
    is_flat = isinstance(flat, float) or is_number(rate or "")
    if rate_keys and (rate is None or is_flat):
        raise typer.BadParameter("--rate-set goes with --rate FILE; a study has [market.rates]")
    if rate is None:
        return options
    if is_flat:
        return options | {"rate": flat, "rates": None}
    keys = dict(pair.partition("=")[::2] for pair in rate_keys or ())
    return options | {"rate": None, "rates": keys | {"path": str(Path(rate).absolute())}}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hazardgrid {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Calibrate credit models to CDS quotes, and mark swaptions with a range and a track record."""


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default a folder called NAME.")] = None,
) -> None:
    """List the bundled studies, or write one out as DIR/study.toml with its data."""
    from hazardgrid._examples import descriptions, write_example

    if name is None:
        for each, description in descriptions().items():
            print(f"{each:<10} {description}")
        return
    study = write_example(name, folder or Path(name))
    print(f"Wrote {study}. Run it with: hazardgrid run {study} --store {study.with_name(f'{name}.zarr')}")


def _inspect_options(files: list[Path], settings: dict[str, Any], as_csv: bool) -> None:
    from hazardgrid._report.inspection import describe_option_reading, option_rows
    from hazardgrid.pipeline.inputs.option_quotes import load_options
    from hazardgrid.pipeline.study.file import validate
    from hazardgrid.storage.reading.options.settings import OptionSettings

    reading = load_options(files, validate(OptionSettings, settings))
    if as_csv:
        print(*reading.remarks(), sep="\n", file=sys.stderr)
        csv.writer(sys.stdout, lineterminator="\n").writerows(option_rows(reading.quotes))
    else:
        describe_option_reading(reading, _console())


def _inspect_caps(files: list[Path], settings: dict[str, Any], as_csv: bool) -> None:
    from hazardgrid._report.inspection import cap_rows, describe_cap_reading
    from hazardgrid.pipeline.study.file import validate
    from hazardgrid.storage.reading.caps.quotes import read_cap_files
    from hazardgrid.storage.reading.caps.settings import CapSettings

    reading = read_cap_files(files, validate(CapSettings, settings))
    if as_csv:
        print(*reading.remarks(), sep="\n", file=sys.stderr)
        csv.writer(sys.stdout, lineterminator="\n").writerows(cap_rows(reading.quotes))
    else:
        describe_cap_reading(reading, _console())


@app.command()
def inspect(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or patterns.")],
    as_csv: Annotated[bool, typer.Option("--csv", help="Print date,entity,tenor,spread_bp, sorted.")] = False,
    options: Annotated[bool, typer.Option("--options", help="The files hold option quotes.")] = False,
    caps: Annotated[bool, typer.Option("--caps", help="The files hold cap quotes.")] = False,
    keys: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any key of [quotes], [options] or [caps].")
    ] = None,
    unit: Unit = None,
    upfront_unit: UpfrontUnit = None,
    entity: Entity = None,
    tenor: Tenor = None,
    tenor_unit: TenorUnit = None,
    date: Date = None,
    sheet: Sheets = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Columns = None,
    quote_type: QuoteType = None,
    coupon_bp: Coupon = None,
    duplicates: Duplicates = None,
    dirty: Dirty = None,
    qualify_names: Qualify = False,
    keep: Keep = None,
    ignore: Ignore = None,
) -> None:
    """Say how quote files are read."""
    from hazardgrid._report.inspection import describe_reading, spread_rows
    from hazardgrid.pipeline.study.file import validate
    from hazardgrid.storage.reading.cds.quotes import read_quote_files
    from hazardgrid.storage.reading.cells.settings import ReadOptions

    settings = _reading_options(context) | dict(pair.partition("=")[::2] for pair in keys or ())
    if options and caps:
        raise typer.BadParameter("give --options or --caps, not both")
    if options or caps:
        (_inspect_caps if caps else _inspect_options)(files, settings, as_csv)
        return
    reading = read_quote_files(files, validate(ReadOptions, settings))
    if as_csv:
        print(reading.summary(), file=sys.stderr)
        csv.writer(sys.stdout, lineterminator="\n").writerows(spread_rows(reading.quotes))
    else:
        describe_reading(reading, _console())


def _changes(context: typer.Context) -> dict[str, Any]:
    """The flags about quotes, models and the cluster, as tables of a study."""
    from hazardgrid._studies import overrides

    flags = context.params
    changes = overrides(list(flags.get("model") or ()), flags["workers"], flags["scheduler"])
    files = {"ca": flags["tls_ca_file"], "cert": flags["tls_cert"], "key": flags["tls_key"]}
    if tls := {key: str(Path(path).absolute()) for key, path in files.items() if path}:
        changes.setdefault("cluster", {})["tls"] = tls
    return changes | {"quotes": _reading_options(context)}


@app.command()
def ingest(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or patterns.")],
    store: Annotated[str, typer.Option(metavar="PATH", help="The store to make or to add to: a folder or s3://...")],
    prune: Prune = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsAuthority = None,
    tls_cert: TlsCertificate = None,
    tls_key: TlsKey = None,
    unit: Unit = None,
    upfront_unit: UpfrontUnit = None,
    entity: Entity = None,
    tenor: Tenor = None,
    tenor_unit: TenorUnit = None,
    date: Date = None,
    sheet: Sheets = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Columns = None,
    quote_type: QuoteType = None,
    coupon_bp: Coupon = None,
    duplicates: Duplicates = None,
    dirty: Dirty = None,
    qualify_names: Qualify = False,
    keep: Keep = None,
    ignore: Ignore = None,
) -> None:
    """Read quotes into a store, and compute nothing. A bad file or a kill leaves the store as it was."""
    from hazardgrid.pipeline.run import ingest_quotes
    from hazardgrid.pipeline.study.file import load_study

    console = _console()
    ingest_quotes(*load_study(list(dict.fromkeys(files)), _changes(context)), store, prune=prune, console=console)
    console.print(f"\nStore:  {store}\nNext:   hazardgrid run {store} --store {store}")


def _study_to_run(given: list[Path], store: str) -> Any:
    """A study file, quote files or, given the store itself, the study that it keeps."""
    from hazardgrid.pipeline.study.file import is_study_file, stored_study
    from hazardgrid.storage.store.store import Store

    if [each.resolve() for each in given] == [Path(store).resolve()]:
        return stored_study(Store.open(store).attrs.get("study", ""))
    if len(given) > 1 and any(map(is_study_file, given)):
        raise typer.BadParameter("give one study, or quote files")
    return given[0] if len(given) == 1 else list(dict.fromkeys(given))


@app.command()
def run(
    context: typer.Context,
    study: Annotated[
        list[Path],
        typer.Argument(metavar="STUDY.toml|QUOTES_FILE...|STORE", help="A store runs its own quotes and study."),
    ],
    store: Annotated[str, typer.Option(metavar="PATH", help="The store to write or to finish: a folder or s3://...")],
    model: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Run this model; may be repeated.")] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsAuthority = None,
    tls_cert: TlsCertificate = None,
    tls_key: TlsKey = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the blocks to do, and estimates.")] = False,
    retry_crashed: Annotated[
        bool, typer.Option("--retry-crashed", help="Try blocks that killed workers again.")
    ] = False,
    rate: Annotated[str | None, typer.Option(metavar="0.03|3%|FILE", help="A flat rate, or a rates file.")] = None,
    rate_set: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A key of [market.rates], for --rate FILE.")
    ] = None,
    recovery: Annotated[str | None, typer.Option(metavar="0.4|40%", help="In place of the quoted one.")] = None,
    convention: Annotated[str | None, typer.Option(metavar="isda|idealised", help="The CDS convention.")] = None,
    calendar: Annotated[
        str | None, typer.Option(metavar="USD|DATES|FILE", help="Holidays; by default only weekends.")
    ] = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Replace results of other settings, and the bands of release 0.1.0.")
    ] = False,
    prune: Prune = False,
    unit: Unit = None,
    upfront_unit: UpfrontUnit = None,
    entity: Entity = None,
    tenor: Tenor = None,
    tenor_unit: TenorUnit = None,
    date: Date = None,
    sheet: Sheets = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Columns = None,
    quote_type: QuoteType = None,
    coupon_bp: Coupon = None,
    duplicates: Duplicates = None,
    dirty: Dirty = None,
    qualify_names: Qualify = False,
    keep: Keep = None,
    ignore: Ignore = None,
) -> None:
    """Run a study, or the default study of some quotes. Only what the store lacks is computed."""
    from hazardgrid.cluster import forks

    if not dry_run:
        context.with_resource(forks.preloading(["hazardgrid.pipeline.execution.preload", "hazardgrid._report.page"]))

    from hazardgrid._report.page import write_report
    from hazardgrid._report.terminal import print_summary
    from hazardgrid.cluster.local import default_workers
    from hazardgrid.pipeline.run import Switches, run_study
    from hazardgrid.pipeline.study.file import is_study_file, load_study
    from hazardgrid.storage.store.store import Store

    changes, given = _changes(context), _study_to_run(study, store)
    changes["market"] = _market_options(rate, recovery, convention, calendar, rate_set)
    settings, origin = load_study(given, changes)
    console = _console()
    switches = Switches(recompute, prune, retry_crashed, dry_run, echo=not is_study_file(given))
    run_study(settings, origin, store, switches, console=console)
    if dry_run:
        return
    print_summary(finished := Store.open(store), console)
    with forks.forked_map(min(settings.cluster.workers or default_workers(), default_workers())) as fan_out:
        console.print(f"\nStore:  {store}\nReport: {write_report(finished, finished.path.report, fan_out)}")


@app.command()
def models() -> None:
    """List the models, installed ones too, with the engines for each contract. The first engine is the default."""
    from hazardgrid._report.model_table import model_table

    print(model_table())


@app.command()
def status(store: StorePath) -> None:
    """Say what is done, pending and failed, and why."""
    from hazardgrid._report.terminal import print_status
    from hazardgrid.storage.store.store import Store

    print_status(Store.open(store), _console())


@app.command()
def verify(
    store: StorePath, repair: Annotated[bool, typer.Option("--repair", help="Mark what is damaged as pending.")] = False
) -> None:
    """Read every finished block, and name what is damaged. The exit status is 1 while anything is."""
    from hazardgrid._report import verification

    if not verification.verify(store, _console(), mend=repair):
        raise typer.Exit(1)


@app.command()
def report(
    store: StorePath,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="By default beside the store.")] = None,
) -> None:
    """Write the report, one self-contained HTML file."""
    from hazardgrid import _studies

    print(f"Report: {_studies.report(store, output)}")


@app.command()
def export(
    store: StorePath,
    group: Annotated[str, typer.Argument(metavar="GROUP", help="Such as fits/cir, or ranking.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help=".csv, .parquet or .xlsx")],
) -> None:
    """Write one group of a store as a flat table."""
    from hazardgrid import _studies

    print(f"Wrote {_studies.export(store, group, output)}")


def _stop(message: object, code: int) -> None:
    print(f"hazardgrid: {' '.join(str(message).split())}", file=sys.stderr)
    sys.exit(code)


def main() -> None:
    """Exit status 0 when done, 2 for bad input and 1 for anything else."""
    gc.set_threshold(20_000)  # at Python's 700, collecting takes a seventh of the imports and a tenth of the report
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers are stopped too
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        app(prog_name="hazardgrid")
    except SystemExit as stopped:
        if stopped.code == 130:  # typer's code for an interrupt
            _stop("interrupted; what was finished is kept, and the same command does the rest", 1)
        raise
    except Exception as error:
        from hazardgrid.pipeline.errors import BAD_INPUT, STOPPED

        if os.environ.get("HAZARDGRID_TRACEBACK") or not isinstance(error, (*BAD_INPUT, *STOPPED)):
            raise
        _stop(error, 1 if isinstance(error, STOPPED) else 2)
