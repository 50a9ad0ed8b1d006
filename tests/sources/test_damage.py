"""Seeded damage to every kind of file: the result is right, or a clear error, and never a partial month."""

import gzip
import io
import random
import shutil
import tracemalloc
import zipfile

import polars as pl
import pytest

from tests.helpers import DISPATCH_CASE, NOON, edited_archive, make_study, radial, slow, tpm, write
from tests.raw.test_datasets import DISPATCH_HEADER, METER_HEADER, meter
from tests.sources.test_reference import CLEAN
from tests.sources.test_vspd import run
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import BranchFlows, Intervals
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.sources import emi, limits, market, spd
from tpm_pipeline.sources.cases import settle
from tpm_pipeline.sources.reference import read_reference
from tpm_pipeline.sources.survey import UNRECOGNISED, survey

TIMES = [(f"2024-06-03 {hour}:00", 10 + hour) for hour in range(10, 16)]


def mangled(data, rng):
    at = rng.randrange(len(data))
    junk = rng.choice([b"\0", b'"', b",", b"\xff\xfe", b"x", b"\n", b"\r", b";", rng.randbytes(8)])
    return rng.choice([data[:at], data[:at] + junk + data[at:], data[:at] + junk + data[at + len(junk) :]])


def read_all(folder, staging):
    """Everything in the folder, through its reader. None if a file was listed as unrecognised."""
    shutil.rmtree(staging, ignore_errors=True)
    files = []
    for path in sorted(folder.iterdir()):
        found = survey(path, path.name, staging / path.name)
        if found.problems:
            raise TpmError(found.problems[0][1])
        if found.kind == UNRECOGNISED or not found.rows:
            return None
        files.append(
            market.MarketFile(
                path, path.name, found.kind, "", sorted(found.days), found.rows, staging / path.name
            )
        )
    if days := market.days_of("2024-06", files):
        for layout, reader in (
            (emi.METERED, emi.metered),
            (emi.DISPATCH, emi.dispatch),
            (emi.FINAL_PRICES, emi.final_prices),
        ):
            if (rows := market.staged(files, layout, days)).height:
                reader(rows)
    batches = (market.read_days(files, days, 0.5, [])[0] for days in market.batches("2024-06", files))
    return [tables for tables in batches if tables]


@pytest.mark.parametrize("form", ["plain", "vspd", *slow("gzip", "parquet", "emi")])
def test_damaged_tables(tmp_path, form):
    study, rng = make_study(tmp_path), random.Random(form)
    if form == "emi":
        write(study / "market/m.csv", METER_HEADER, meter("D", "X", 1), meter("G", "I", 1))
        write(study / "market/d.csv", DISPATCH_HEADER, *(f"{t},{t},D,N/A,{mw},0" for t, mw in TIMES))
        write(
            study / "market/p.csv",
            "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour",
            "2024-06-03,25,D,1",
        )
        write(
            study / "market/n.csv",
            "POC code,Network participant,Reconciliation type,Start date",
            "D,NET,GN,2020-01-01",
        )
    else:
        radial(study, TIMES) if form == "plain" else run(study, "DateTime", TIMES)
    paths, errors = sorted((study / "market").iterdir()), 0
    for path in paths:
        if form == "gzip":
            path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        elif form == "parquet":
            pl.read_csv(path).write_parquet(path)
    for _ in range(40):
        path = rng.choice(paths)
        whole = path.read_bytes()
        path.write_bytes(mangled(whole, rng))
        try:
            for tables in read_all(study / "market", tmp_path / "staged") or []:
                # Each interval is traced with its own flow, or rejected with a reason.
                assert tables[Intervals].height >= len(TIMES)
                assert all(
                    min(abs(mw - true) for _, true in TIMES) <= 0.5 for mw in tables[BranchFlows]["flow_mw"]
                )
        except TpmError as error:
            assert ".csv" in str(error)
            errors += 1
        path.write_bytes(whole)
    assert errors > 10


def test_damaged_reference_files(tmp_path):
    rng, errors = random.Random(1), 0
    for _ in range(100):
        (tmp_path / "f").write_bytes(mangled(CLEAN.encode(rng.choice(["utf-8", "utf-16"])), rng))
        try:
            rows = read_reference(Customers, tmp_path / "f", "f.csv").rows
            assert rows["share"].fill_null(1).sum() == pytest.approx(
                round(rows["share"].fill_null(1).sum()), abs=0.001
            )
        except TpmError as error:
            assert str(error).startswith("f.csv")
            errors += 1
    assert errors > 50


def test_damaged_archives(data, tmp_path):
    case, target, rng = data / "spd-cases" / DISPATCH_CASE, tmp_path / "case.zip", random.Random(1)
    whole, errors = settle(list(spd.read([(case, "case.zip")])), 0.5)[BranchFlows], 0
    for ending in [None] * 10 + [".SPDSOLVED", ".MSSNET", ".DAILY", ".MDBCTRL", ".MSSMKT", ".MSSMOD"] * 4:

        def change(name, text, ending=ending):
            return mangled(text.encode("latin-1"), rng).decode("latin-1") if name.endswith(ending) else text

        target.write_bytes(edited_archive(case, change) if ending else mangled(case.read_bytes(), rng))
        try:
            tables = settle(list(spd.read([(target, "case.zip")])), 0.5)
            assert tables[Intervals]["status"].item() == "rejected" or tables[BranchFlows]["flow_mw"].equals(
                whole["flow_mw"]
            )
        except TpmError as error:
            assert str(error).startswith("case.zip")
            errors += 1
    assert errors > 10


def archive(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name, chunks in members:
            with new.open(name, "w") as member:
                for chunk in chunks:
                    member.write(chunk)
    return out.getvalue()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([("a.MDBCTRL", [bytes(limits.MB)] * 257)], "expands beyond the limit of 256 MB"),
        ([(f"{i}.MDBCTRL", []) for i in range(limits.MEMBERS + 1)], "more than the limit of 10,000 members"),
        (
            [("a.MDBCTRL", [b"C\n", b"x" * 200_000]), ("a.SPDSOLVED", [])],
            "row 2: longer than the limit of 100,000 bytes",
        ),
    ],
)
def test_archives_beyond_the_limits_are_refused_in_little_memory(tmp_path, members, message):
    (tmp_path / "a.zip").write_bytes(archive(members))
    tracemalloc.start()
    problems = survey(tmp_path / "a.zip", "a.zip", tmp_path / "staged").problems
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert message in problems[0][1] and peak < 20 * limits.MB


def test_other_files_are_listed(tmp_path):
    study = radial(make_study(tmp_path), [(NOON, 10)])
    write(study / "market/deep/notes.txt", "Remember the milk")
    (study / "market/picture.png").write_bytes(random.Random(1).randbytes(5000))
    shutil.copy(study / "market/branch_flows.csv", study / "market/copy.csv")
    said = tpm("run", study)
    assert (
        "market/deep/notes.txt" in said and "market/picture.png" in said and "copy.csv is a copy of" in said
    )
