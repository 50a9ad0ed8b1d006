"""Market files that are moved away leave their results behind."""

import json
import shutil

import pytest

from tests.helpers import add_settings, build, edit, lookup, slow, table, tpm, write
from tests.storage.conftest import write_day
from tpm_pipeline.contracts.errors import TpmError


def archive(study, pattern):
    drive = study.parent / "drive"
    drive.mkdir(exist_ok=True)
    for path in list(study.glob(f"market/{pattern}")):
        path.rename(drive / path.name)
    return drive


def peak(study):
    return table(study, "node_peaks", node="D")["amd_mw"].item()


@pytest.mark.parametrize("whole_folder", [True, *slow(False)])
def test_archived_months_still_serve(invoiced, whole_folder):
    archive(invoiced, "*")
    if whole_folder:
        (invoiced / "market").rmdir()
    (invoiced / "store/market_index.parquet").unlink()
    assert build(invoiced) == {}
    add_settings(invoiced, '[deeper_connection]\nhhi_lower = 10\n[tracing]\nsubstations = "sum_of_buses"')
    add_settings(
        invoiced, '[periods.q]\nfrom = "2024-06"\nto = "2024-06"\nmin_coverage = 0\napplies_from = 2030-01-01'
    )
    edit(invoiced / "reference/customers.csv", "Town", "City")
    assert "Archived: 2024-05 to 2024-06" in tpm("run", invoiced)
    charges = table(invoiced, "deeper_connection_charges", measurement_period="q")
    assert lookup(charges, "customer", "charge") == {"City": 50, "Gen": 50}
    assert "90.000" in tpm("explain", invoiced, "x", "--interval", "2024-06-04 12:00")
    assert len(json.loads((invoiced / "manifests/q.json").read_bytes())["market_files"]) == 4


def test_a_change_that_needs_the_files_asks_for_them_by_name(invoiced):
    drive = archive(invoiced, "2024-05*")
    add_settings(invoiced, "[market]\nbalance_tolerance_mw = 0.1")
    assert "no longer has: market/2024-05-03_branch_flows.csv" in tpm("status", invoiced)
    with pytest.raises(TpmError, match=r"market/2024-05-03_branch_flows.csv, market/2024-05-03_node_flows"):
        build(invoiced)
    assert table(invoiced, "intervals", month="2024-05").height == 1
    shutil.copytree(drive, invoiced / "market/back")
    assert "ingest" in build(invoiced)["2024-05"]


def test_a_month_that_loses_some_files_shrinks_only_when_told_to(invoiced):
    archive(invoiced, "2024-06-04*")
    assert build(invoiced) == {} and peak(invoiced) == 90
    assert "Partly archived: 2024-06" in tpm("status", invoiced)
    write_day(invoiced, "2024-06-05", 30)
    with pytest.raises(TpmError, match="2024-06-04_branch_flows"):
        build(invoiced)
    said = tpm("discard", invoiced, "2024-06", fails=True)
    assert "0.5 of its 1.0 traced hours" in said and "Period p would change" in said and "--yes" in said
    assert peak(invoiced) == 90
    tpm("discard", invoiced, "2024-06", "--yes")
    build(invoiced)
    assert peak(invoiced) == 30


def test_discarding_a_whole_month(invoiced):
    assert "still has all the files" in tpm("discard", invoiced, "2024-06", "--yes", fails=True)
    archive(invoiced, "2024-06*")
    assert "No files are left" in tpm("discard", invoiced, "2024-06", "--yes")
    build(invoiced)
    assert peak(invoiced) == 10 and "Archived" not in tpm("status", invoiced)


def test_files_that_are_renamed_or_replaced_under_another_name_are_not_archived(invoiced):
    (invoiced / "market/2024-05-03_node_flows.csv").rename(invoiced / "market/may_node_flows.csv")
    archive(invoiced, "2024-06-04*")
    write_day(invoiced, "2024-06-04", 70)
    for path in list(invoiced.glob("market/2024-06-04*")):
        path.rename(path.with_name(f"new_{path.name}"))
    build(invoiced)
    status = tpm("status", invoiced)
    assert peak(invoiced) == 70 and "rchived" not in status
    assert "other files now cover their days: market/2024-06-04_branch_flows.csv" in status


@pytest.mark.parametrize("lost", ["ingest.json", "branch_flows.*.parquet"])
def test_an_archived_month_that_is_damaged_asks_for_its_files(invoiced, lost):
    archive(invoiced, "*")
    next(invoiced.glob(f"store/months/2024-06/{lost}")).unlink()
    with pytest.raises(TpmError, match="2024-06-03_branch_flows"):
        build(invoiced)
    assert peak(invoiced) == 90


def test_datasets_are_archived_too_even_from_storage_format_1(invoiced):
    header = "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour"
    write(invoiced / "market/202406_FinalEnergyPrices.csv", header, "2024-06-03,25,D,50")
    header = "POC code,Network participant,Reconciliation type,Start date"
    write(invoiced / "market/NetworkSupplyPointsTable.csv", header, "D,Dist,GN,2010-01-01")
    build(invoiced)
    for sources in invoiced.glob("store/months/*/*.sources"):  # format 1 had none
        sources.unlink()
    archive(invoiced, "*")
    assert build(invoiced) == {} == build(invoiced)
    assert table(invoiced, "final_prices").height == 1 and table(invoiced, "supply_points").height == 2


def test_an_upgrade_names_the_files_that_it_would_read_again(invoiced):
    archive(invoiced, "2024-05*")
    record = invoiced / "store/months/2024-05/ingest.json"
    content = json.loads(record.read_bytes())
    content["made_from"]["code"] = "0123456789abcdef"  # as storage format 1 has it
    record.write_text(json.dumps(content), encoding="utf-8")
    assert "2024-05" not in build(invoiced)
    assert "put back 2 files: market/2024-05-03_branch_flows.csv" in tpm("status", invoiced)
