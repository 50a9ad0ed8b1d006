"""A month too large for memory is worked through in batches, each read once for all five steps."""

from datetime import date

import pytest
from polars.testing import assert_frame_equal

from tests.helpers import build, make_study, table
from tpm_pipeline.assets.raw import grid as stored_grid
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.demo.grid import Size, make_grid
from tpm_pipeline.demo.market import solve
from tpm_pipeline.demo.study import reference_tables
from tpm_pipeline.sources import market, survey

DAYS = [date(2024, 6, day) for day in range(1, 8)]
TABLES = ["flow_traces", "node_days", "regional_contributions", "branch_rentals", "ftr_rental_detail"]


def week(folder):
    grid = make_grid(Size())
    branches, nodes = solve(grid, DAYS)
    make_study(folder)
    branches.drop("from_price", "to_price").write_parquet(folder / "market/branch_flows.parquet")
    nodes.sort("node").write_parquet(folder / "market/node_flows.parquet")
    for name, rows in reference_tables(grid).items():
        rows.write_csv(folder / f"reference/{name}.csv")
    return folder


@pytest.fixture
def by_day(monkeypatch):
    """Makes each day a large one. Lists the batches as they are read back."""
    read, network = [], stored_grid.network
    monkeypatch.setattr(market, "BATCH_ROWS", 1)
    monkeypatch.setattr(survey, "_LARGE_DAY", 1)
    monkeypatch.setattr(
        stored_grid, "network", lambda *tables: read.append(tables[0].height) or network(*tables)
    )
    return read


def test_each_batch_is_read_once_and_the_figures_are_those_of_the_whole(tmp_path, request):
    build(whole := week(tmp_path / "whole"))
    read = request.getfixturevalue("by_day")
    build(batched := week(tmp_path / "batched"))
    assert [intervals for intervals in read if intervals > 1] == [48] * len(DAYS)
    for name in TABLES:
        assert table(whole, name).height
        assert_frame_equal(table(batched, name), table(whole, name), rel_tol=1e-10, abs_tol=1e-9)


def test_a_step_that_fails_leaves_the_others_to_finish(tmp_path, by_day):
    study = week(tmp_path)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(TpmError, match="no room"):

        def failing(*_):
            raise TpmError("no room")

        patch.setattr("tpm_pipeline.methods.simple_method.regions.place", failing)
        build(study)
    assert table(study, "branch_rentals").height and not table(study, "regional_contributions").height
    ran = build(study)["2024-06"]
    assert ran[0] == "regional_contributions" and not {"flow_traces", "branch_rentals"} & set(ran)
