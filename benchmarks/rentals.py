"""What rentals add to a national-size month's cold run."""

from pathlib import Path

import duckdb

from tpm_pipeline.demo import rentals as demo
from tpm_pipeline.demo.grid import NATIONAL, make_grid
from tpm_pipeline.demo.market import solve

from .inputs import days_in, months_from, new_study
from .measure import report, tpm_run

PATTERNS = 10


def rentals(folder: Path) -> None:
    """In the plain format, since vSPD results have no reactances. Without prices, all rentals are skipped."""
    grid, months = make_grid(NATIONAL), months_from(1)
    branches, nodes = solve(grid, days_in(months))
    given = demo.reference_tables(grid, branches, nodes) | {"ftr_patterns": demo.patterns(grid, PATTERNS)}
    seconds = []
    for name, node_rows, references in (("without", nodes.drop("price"), {}), ("with", nodes, given)):
        study = new_study(folder / name, grid, months[0])
        for kind, rows in (("branch", branches.drop("from_price", "to_price")), ("node", node_rows)):
            rows.write_csv(study / f"market/{kind}_flows.csv", datetime_format="%Y-%m-%dT%H:%M:%S%:z")
        for table, rows in references.items():
            rows.write_csv(study / f"reference/{table}.csv")
        seconds.append(tpm_run(study).seconds)
        with duckdb.connect(study / "warehouse.duckdb", read_only=True) as db:
            earned = db.sql("SELECT 1 FROM ftr_rentals WHERE component = 'ac_loss' AND rental > 0").fetchall()
        assert bool(earned) == bool(references), "the runs do not differ as they should"
    added = seconds[1] / seconds[0] - 1
    figure = f"{seconds[1]:.1f} s against {seconds[0]:.1f} s without rentals, {added:+.0%}"
    report(f"Cold run on a month with {PATTERNS} FTR patterns", figure, "at most +50%", added <= 0.5)
