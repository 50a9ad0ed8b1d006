"""`tpm reproduce`: a period's figures made again, in a new study, from its manifest alone."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError, counted, refuse, some
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.table import Contract, key_of, name_of, types_of
from tpm_pipeline.contracts.tracing import DeeperConnectionCharges
from tpm_pipeline.methods.outputs.differences import (
    ABSOLUTE_TOLERANCE,
    RELATIVE_TOLERANCE,
    Difference,
    by_customer,
    differences,
)
from tpm_pipeline.storage import evidence, integrity
from tpm_pipeline.storage.files import sha256_of
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study
from tpm_pipeline.storage.tables import scan_rows

from .run import run_and_report
from .terminal import money, say, table

Manifest = Mapping[str, Any]
Tables = Mapping[Contract, pl.DataFrame]
_CHARGES: list[Contract] = [DeeperConnectionCharges, BenefitBasedCharges]
_MOST_CUSTOMERS = 10
_TOLERANCE = f"1 part in {1 / RELATIVE_TOLERANCE:,.0f}, or {ABSOLUTE_TOLERANCE:f} if that is more"


def _read_manifest(study: Study, period: str) -> Manifest:
    manifest = evidence.read_manifest(study, period)
    if not manifest:
        raise TpmError(f"manifests/{period}.json is absent or damaged. `tpm run {study.root}` writes it.")
    return manifest


def _check_target(target: Path, manifest: Manifest) -> None:
    if target.exists() and any(target.iterdir()):
        raise TpmError(f"{target} already holds files. Give a new or empty folder.")
    refuse(
        [
            f"{name}: the manifest names a file outside the study. Restore the manifest from a backup."
            for name in [*manifest["market_files"], *manifest["reference_files"]]
            if not (target / name).resolve().is_relative_to(target.resolve())
        ]
    )


def _read_originals(state: State, partition: Partition, manifest: Manifest) -> Tables:
    """The tables that the manifest names, each with only the columns that it was written with."""
    refuse(list(dict.fromkeys(state.damage(partition).values())))
    originals = {}
    for name, result in manifest["results"].items():
        contract, paths = state.table(name), [partition.folder(state.study) / f for f in result["files"]]
        refuse(
            [
                f"The original table {name} cannot be compared: {path} {fault}. `tpm status` says more."
                for path in paths
                if (fault := integrity.fault_of(path))
            ]
        )
        written = pl.read_parquet_schema(paths[0].read_bytes()) if paths else types_of(contract)
        rows = scan_rows(contract, paths).collect()
        originals[contract] = rows.select(column for column in rows.columns if column in written)
    return originals


def _search_archive(archive: Path, wanted: Mapping[str, str]) -> dict[str, Path]:
    """The wanted files by hash. An archive can be large, so those that have kept their names are tried first."""
    names, hashes = {Path(name).name for name in wanted}, set(wanted.values())
    files = (path for path in archive.rglob("*") if path.is_file())
    located: dict[str, Path] = {}
    for path in sorted(files, key=lambda path: path.name not in names):
        if len(located) == len(hashes):
            break
        with suppress(OSError):  # if an unreadable file was wanted, it is named as lacking
            if (sha256 := sha256_of(path)) in hashes:
                located[sha256] = path
    return located


def _locate_market_files(state: State, wanted: Mapping[str, str], archive: Path | None) -> dict[str, Path]:
    study, index = state.study, state.market.files
    paths = {sha256: study.superseded(sha256) for sha256 in wanted.values()}
    paths |= {sha256: study.root / path for sha256, path in index.select("sha256", "path").iter_rows()}
    lacking = {name: sha256 for name, sha256 in wanted.items() if not paths[sha256].is_file()}
    if archive and lacking:
        paths |= _search_archive(archive, lacking)
    where = f"the study, nor in {archive}" if archive else "the study"
    refuse(
        [
            f"{name}: the version in the manifest is no longer in {where}. "
            "Restore it to market/, under any name, or give its folder with --market."
            for name, sha256 in lacking.items()
            if not paths[sha256].is_file()
        ]
    )
    return {name: paths[sha256] for name, sha256 in wanted.items()}


def _locate_reference_files(study: Study, wanted: Mapping[str, str]) -> dict[str, Path]:
    paths = {}
    for name, sha256 in wanted.items():
        for path in (study.reference_copy(sha256), study.root / name):
            if path.is_file() and sha256_of(path) == sha256:
                paths[name] = path
    refuse(
        [
            f"{name}: the version in the manifest is no longer in the study. Restore it from a bundle or a backup."
            for name in wanted
            if name not in paths
        ]
    )
    return paths


def _write_study(target: Path, inputs: Mapping[str, Path], manifest: Manifest) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name, path in inputs.items():
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target / name)
    (target / "tpm.toml").write_text(evidence.settings_text(manifest["settings"]), encoding="utf-8")


def _show_bytes(manifest: Manifest, again: Manifest) -> bool:
    """Returns whether they match."""
    unlike = [name for name, result in manifest["results"].items() if again["results"].get(name) != result]
    say(f"Bytes: not the same in {some(unlike)}." if unlike else "Bytes: the same in every table.")
    return not unlike


def _show_software(versions: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    if older := [
        f"{name} {was}" for name, was in versions.items() if name != "code" and now.get(name) != was
    ]:
        say(f"The originals were made with {', '.join(older)}.")
    # Storage format 1 has a hash of the source code here, and every step was then at its first version.
    steps = {step: was if isinstance(was, int) else 1 for step, was in versions["code"].items()}
    if revised := [step for step, was in steps.items() if now["code"].get(step, was) != was]:
        say(f"These steps have been revised since: {', '.join(revised)}.")


def _describe(name: str, difference: Difference) -> list[str]:
    where = ", ".join(map(str, difference.key[1:]))  # the first column is the period
    cells = (difference.column or "", f"{difference.rows:,}", where, difference.original, difference.again)
    return [name, *("blank" if cell is None else str(cell) for cell in cells)]


def _show_values(differing: Mapping[str, Sequence[Difference]]) -> None:
    if not differing:
        say(f"Values: all agree within the tolerance of {_TOLERANCE}.")
        return
    say(f"Values: these differ by more than the tolerance of {_TOLERANCE}.")
    table(
        ["Table", "Column", "Rows", "Worst row", "Original", "Reproduced"],
        (_describe(name, difference) for name, listed in differing.items() for difference in listed),
    )


def _show_customers(originals: Tables, reproduced: Tables) -> None:
    charged = [contract for contract in _CHARGES if contract in originals]
    if not charged:
        return
    before, after = (
        pl.concat(tables[contract].select("customer", "charge") for contract in charged)
        for tables in (originals, reproduced)
    )
    largest = by_customer(before, after).head(_MOST_CUSTOMERS)
    if largest.is_empty():
        say("No customer's total of deeper connection and benefit-based charges differs at all.")
        return
    say("The largest differences in customers' deeper connection and benefit-based charges:")
    table(
        ["Customer", "Original", "Reproduced", "Difference"],
        (
            [customer, money(was), money(now), money(gap) if abs(gap) >= 0.01 else f"{gap:.1e}"]
            for customer, was, now, gap in largest.iter_rows()
        ),
    )


def _compare(manifest: Manifest, originals: Tables, state: State, partition: Partition) -> None:
    """`state` is of the new study."""
    again = _read_manifest(state.study, partition.name)
    reproduced = {contract: state.read(contract, partition) for contract in originals}
    differing = {
        name_of(contract): listed
        for contract, rows in originals.items()
        if (listed := differences(rows, reproduced[contract], key_of(contract)))
    }
    say("\nCompared with the originals", "bold")
    _show_values(differing)
    same_bytes = _show_bytes(manifest, again)
    if not same_bytes:
        _show_customers(originals, reproduced)
        _show_software(manifest["versions"], again["versions"])
    if new := [name for name in again["results"] if name not in manifest["results"]]:
        say(f"Not compared, because the original never had them: {some(new)}.")
    if differing:
        raise TpmError(
            f"Period {partition.name} was not reproduced: values differ in {counted(len(differing), 'table')}."
        )
    how = "exactly" if same_bytes else "within the tolerance"
    say(f"All {len(originals)} tables of {partition} were reproduced {how}.", "bold")


def reproduce(folder: Path, period: str, target: Path, archive: Path | None = None) -> None:
    study, partition = Study.open(folder), Partition("period", period)
    with study.working():
        state = state_of(study)
        state.settings.period(period)  # which refuses an unknown one
        manifest = _read_manifest(study, period)
        _check_target(target, manifest)
        originals = _read_originals(state, partition, manifest)
        inputs = _locate_reference_files(study, manifest["reference_files"])
        inputs |= _locate_market_files(state, manifest["market_files"], archive)
        _write_study(target, inputs, manifest)
    # The new study has only this period's inputs, so a summary would call the rest missing or out of date.
    run_and_report(target, period, with_summary=False)
    _compare(manifest, originals, state_of(Study.open(target)), partition)
