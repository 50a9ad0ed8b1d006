"""The tutorial's investments, from New Zealand's real files to named customers' charges."""

import shutil
from pathlib import Path

import polars as pl

from tests.helpers import CHECKOUT, SHARED, add_settings
from tpm_pipeline import open_study

from .measure import process, report, report_memory, tpm_run

EXAMPLES = CHECKOUT / "docs/examples"
DATA = SHARED / "data"
MOST_MINUTES = 15


def tutorial_study(study: Path, model: str) -> None:
    """The steps of docs/tutorial.md for one of its models, up to the run that solves it."""
    shutil.copytree(DATA / "emi-2024", study / "market", copy_function=shutil.copyfile)
    (study / "market").chmod(0o755)
    shutil.copy(DATA / "spd-cases/MSS_251302025022230925_0X.ZIP", study / "market")
    shutil.copytree(DATA / "market-model/jade/nz-2024", study / "models/nz-2024")
    (study / "reference").mkdir()
    customers = [pl.read_csv(DATA / "reference/customers.csv"), pl.read_csv(EXAMPLES / "new-customers.csv")]
    pl.concat(customers).write_csv(study / "reference/customers.csv")
    (study / "tpm.toml").write_text("[standard_methods]\nmin_coverage = 0\n", encoding="utf-8")
    tpm_run(study)
    name = pl.read_csv(EXAMPLES / "investment_register.csv").filter(model=model)["investment"].item()
    for file in ("investment_register.csv", "covered_costs.csv"):
        pl.read_csv(EXAMPLES / file).filter(investment=name).write_csv(study / "reference" / file)
    add_settings(study, (EXAMPLES / f"{model}.toml").read_text(encoding="utf-8"))
    process("-m", "tpm_pipeline", "allocators", study, name, "--year", 2024)


def investment(study: Path, model: str = "hvdc") -> None:
    if not DATA.exists():
        report("A modelled investment", "not measured, since New Zealand's files are absent")
        return
    tutorial_study(study, model)
    usage = tpm_run(study)
    minutes, most = usage.seconds / 60, f"at most {MOST_MINUTES} minutes"
    report(f"The {model} example, to its charges", f"{minutes:.1f} minutes", most, minutes <= MOST_MINUTES)
    report_memory(f"the {model} example", usage)
    for policy in open_study(study).table("model_policies").iter_rows(named=True):
        outcome = "{iterations} iterations, a gap of {gap:.1%}; converged: {converged}"
        report(f"Its {policy['case']} policy", outcome.format(**policy))
