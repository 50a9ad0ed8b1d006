"""The `tpm` command. Heavy libraries are imported inside the commands, so that `tpm --help` is instant."""

import os
from pathlib import Path
from typing import Any

import click

from tpm_pipeline import __version__
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.allocators import importing_for_good, keep_freed_memory

from .terminal import complain

_FOLDER = click.Path(file_okay=False, path_type=Path)
study_argument = click.argument("study", type=_FOLDER)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except TpmError as error:
            complain(str(error))
        except Exception as error:
            from tpm_pipeline.storage.failures import explain_failure

            if (message := explain_failure(error)) is None:
                raise
            complain(message)
        ctx.exit(1)


@click.group(cls=_Commands)
@click.version_option(__version__, prog_name="tpm-pipeline")
def main() -> None:
    """Work out who pays for an electricity grid. STUDY is a folder with a tpm.toml."""
    # Months already run side by side, and BLAS threads on these small matrices cost more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@main.command("demo")
@click.argument("study", type=_FOLDER, default="tpm-demo")
def _demo(study: Path) -> None:
    """Make a synthetic study (in ./tpm-demo) and run it."""
    from .new import make_demo
    from .run import run_and_report

    make_demo(study)
    run_and_report(study)


@main.command("init")
@study_argument
def _init(study: Path) -> None:
    """Start a study: a commented tpm.toml and reference templates."""
    from .new import make_study

    make_study(study)


@main.command("assumptions")
@study_argument
@click.option("--overwrite", is_flag=True, help="Also replace the files that differ from the shipped ones.")
def _assumptions(study: Path, overwrite: bool) -> None:
    """Copy the Assumptions Book's tables into reference/, to be edited."""
    from .assumptions import copy_assumptions

    copy_assumptions(study, overwrite)


@main.command("fetch")
@study_argument
@click.option("--period", help="Only what this period needs.")
@click.option("--one-case-a-half-hour", is_flag=True, help="Take one five-minute case for each half-hour.")
@click.option("--dry-run", is_flag=True, help="Say how much would be downloaded, and stop.")
def _fetch(study: Path, period: str | None, one_case_a_half_hour: bool, dry_run: bool) -> None:
    """Download the cases and datasets that the periods need."""
    from .fetch import fetch_and_report

    fetch_and_report(study, period, one_case_a_half_hour, dry_run)


@main.command("run")
@study_argument
@click.option("--period", help="Only this period and its months.")
def _run(study: Path, period: str | None) -> None:
    """Materialise whatever is out of date."""
    from tpm_pipeline.storage.market_folder import hashing_meanwhile

    keep_freed_memory()
    with hashing_meanwhile(study) as hashes, importing_for_good():
        from .run import run_and_report
    run_and_report(study, period, known_hashes=hashes)


@main.command("ui")
@study_argument
@click.option("--port", default=3000, show_default=True, type=click.IntRange(1, 65535))
def _ui(study: Path, port: int) -> None:
    """Start the Dagster UI and daemon, on this machine only."""
    from .ui import serve

    serve(study, port)


@main.command("status")
@study_argument
def _status(study: Path) -> None:
    """Show coverage, and what is out of date, rejected or unmapped."""
    from .status import show_status

    show_status(study)


@main.command("query")
@study_argument
@click.argument("sql")
@click.option("--csv", is_flag=True, help="Write all rows as CSV, for pipes.")
def _query(study: Path, sql: str, csv: bool) -> None:
    """Run SQL on the study's tables."""
    from .query import run_query

    run_query(study, sql, csv)


@main.command("reproduce")
@study_argument
@click.argument("period")
@click.argument("folder", type=_FOLDER)
@click.option(
    "--market",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Also look here for market files that have been archived.",
)
def _reproduce(study: Path, period: str, folder: Path, market: Path | None) -> None:
    """Make a period again in FOLDER from its manifest, and compare."""
    from .reproduce import reproduce

    reproduce(study, period, folder, market)


@main.command("explain")
@study_argument
@click.argument("names", nargs=-1, required=True, metavar="CUSTOMER ASSET_OR_INVESTMENT")
@click.option("--period", help="The period; by default the latest.")
@click.option("--interval", help="Show who used the asset at this time, such as '2025-02-26 11:30'.")
def _explain(study: Path, names: tuple[str, ...], period: str | None, interval: str | None) -> None:
    """Print the working behind a customer's charge, or why there is none."""
    from .explain import explain

    explain(study, names, period, interval)


@main.command("export")
@study_argument
@click.argument("target", type=click.Path(path_type=Path), required=False)
@click.option(
    "--format", "form", type=click.Choice(["xlsx", "csv", "parquet"]), help="By default, a workbook."
)
@click.option("--period", help="Only this period and its months.")
@click.option("--table", "tables", multiple=True, help="Only this table. Repeat it for several.")
@click.option("--bundle", is_flag=True, help="Write one period's evidence as one file, for `tpm verify`.")
@click.option("--overwrite", is_flag=True, help="Replace a file that is not an earlier export.")
@click.option("--statements", is_flag=True, help="Write customers' statements as a workbook.")
@click.option("--customer", "customers", multiple=True, help="Only this customer's statements.")
@click.option("--pricing-year", "years", type=int, multiple=True, help="Only this year's statements.")
def _export(
    study: Path,
    target: Path | None,
    form: str | None,
    period: str | None,
    tables: tuple[str, ...],
    bundle: bool,
    overwrite: bool,
    statements: bool,
    customers: tuple[str, ...],
    years: tuple[int, ...],
) -> None:
    """Write the results as a workbook, or a folder of CSV or Parquet (in STUDY/export)."""
    from .bundle import export_bundle
    from .export import export
    from .statements import export_statements

    if statements and (bundle or period or tables or form not in (None, "xlsx")):
        raise TpmError("Statements are a workbook. Leave out --bundle, --period, --table and --format.")
    if not statements and (customers or years):
        raise TpmError("--customer and --pricing-year choose among statements. Add --statements.")
    if bundle and (form or tables):
        raise TpmError("A bundle holds all of a period's tables. Leave out --format and --table.")
    if statements:
        export_statements(study, target, customers, years, overwrite)
    elif bundle:
        export_bundle(study, target, period, overwrite)
    else:
        export(study, target, form, period, tables, overwrite)


@main.command("compare")
@study_argument
@click.argument("other", type=_FOLDER, required=False)
@click.option("--period", help="The first period; by default the latest.")
@click.option("--with-period", "against", help="The second period, where its name differs.")
@click.option(
    "--by", type=click.Choice(["customer", "class", "asset"]), default="customer", show_default=True
)
@click.option("--pooled", is_flag=True, help="Pool nodes by region.")
@click.option(
    "--published",
    type=click.IntRange(0),
    is_flag=False,
    flag_value=0,
    metavar="[VERSION]",
    help="Set the period's published figures, by default the last, beside its present ones.",
)
@click.option("--causes", is_flag=True, help="Split each customer's change into its causes.")
@click.option(
    "--year", "years", multiple=True, help="Twice: the causes between capacity years, like 2019/20."
)
@click.option(
    "--scenario", "scenarios", multiple=True, help="The causes from the base case to it; twice, between two."
)
@click.option(
    "--pricing-year",
    "pricing_years",
    type=int,
    multiple=True,
    help="Twice: the causes of the register's change. Once: the year for --regimes.",
)
@click.option("--regimes", is_flag=True, help="Set deeper connection beside benefit-based charges.")
def _compare(
    study: Path,
    other: Path | None,
    period: str | None,
    against: str | None,
    by: str,
    pooled: bool,
    published: int | None,
    causes: bool,
    years: tuple[str, ...],
    scenarios: tuple[str, ...],
    pricing_years: tuple[int, ...],
    regimes: bool,
) -> None:
    """Set charges side by side, or split their change into its causes."""
    from . import compare

    of_two_periods = other or against or published is not None or pooled or by != "customer"
    asked_for = [of_two_periods, years, scenarios, regimes or pricing_years]
    if sum(map(bool, asked_for)) > 1 or (regimes and causes):
        raise TpmError(
            "Compare one thing at a time: periods or studies, years, scenarios, pricing years or regimes."
        )
    if regimes:
        compare.compare_regimes(study, period, pricing_years)
    elif years:
        compare.compare_years(study, period, years)
    elif scenarios:
        compare.compare_scenarios(study, period, scenarios)
    elif pricing_years:
        compare.compare_pricing_years(study, period, pricing_years)
    else:
        compare.compare(study, other, period, against, by, pooled, published, causes)


@main.command("allocators")
@study_argument
@click.argument("investment")
@click.option("--year", required=True, type=click.IntRange(2010, 2200), help="A calendar year of metering.")
@click.option("--overwrite", is_flag=True, help="Replace the rows that the investment already has.")
def _allocators(study: Path, investment: str, year: int, overwrite: bool) -> None:
    """Draft an investment's supplied allocators from one year of metering."""
    from .allocators import draft_allocators

    draft_allocators(study, investment, year, overwrite)


@main.command("verify")
@click.argument("path", metavar="STUDY_OR_BUNDLE", type=click.Path(path_type=Path))
def _verify(path: Path) -> None:
    """Check every stored file against its hash."""
    from .verify import verify

    verify(path)


@main.command("restore")
@study_argument
@click.argument("period")
@click.option(
    "--bundle", type=click.Path(dir_okay=False, path_type=Path), help="By default, the one in published/."
)
def _restore(study: Path, period: str, bundle: Path | None) -> None:
    """Put a damaged frozen period back from a bundle."""
    from .restore import restore

    restore(study, period, bundle)


@main.command("discard")
@study_argument
@click.argument("months", nargs=-1, required=True)
@click.option("--yes", is_flag=True, help="Do not ask.")
def _discard(study: Path, months: tuple[str, ...], yes: bool) -> None:
    """Give up months' files that have gone from market/, after showing what is lost."""
    from .discard import discard

    discard(study, months, yes)
