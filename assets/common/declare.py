"""The arguments of `dg.multi_asset` that follow from a table's contract: its spec, columns and checks."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from tpm_pipeline.contracts.market_model.case import CaseTable, ComparisonTable
from tpm_pipeline.contracts.table import Contract, PeriodTable, description_of, name_of
from tpm_pipeline.storage.records import Scope
from tpm_pipeline.storage.step import Check

from .inputs import Input
from .metadata import column_schema
from .partitions import MONTHS, scope_of

Dependency = Contract | Input | str
"""A table, an input, or the name of an asset that is not a table."""

CONTRACT = "contract"
MONTHS_IN_A_RUN = 12
# What the store needs to know of an asset, and Dagster has no field for, goes in its metadata.
STEP = "step"
FILE = "file"
OPTIONAL = "optional"
SHOWS_STALE = "shows_stale_results"
WARNS = "only_warns"

_TABLE_OF_SCOPE: dict[Scope, Contract] = {
    "period": PeriodTable,
    "case": CaseTable,
    "comparison": ComparisonTable,
}


def _dep(dep: Dependency, partitions_def: dg.PartitionsDefinition | None) -> dg.AssetDep:
    """Only tpm.toml says which months a period has, and the like, so to Dagster it depends on them all.

    Without a mapping, Dagster would look for a partition of the same name, and a backfill fails if there is none.
    """
    if isinstance(dep, str):
        return dg.AssetDep(dep)
    scope = scope_of(partitions_def)
    if isinstance(dep, Input):
        key, has_other_partitions = dep.key, scope != "study" and dep.scope not in (scope, "study")
    else:
        key = dg.AssetKey(name_of(dep))
        has_other_partitions = scope in _TABLE_OF_SCOPE and not issubclass(dep, _TABLE_OF_SCOPE[scope])
    return dg.AssetDep(key, partition_mapping=dg.AllPartitionMapping() if has_other_partitions else None)


def _deps(deps: Sequence[Dependency], partitions_def: dg.PartitionsDefinition | None) -> list[dg.AssetDep]:
    by_key = {dep.asset_key: dep for dep in (_dep(each, partitions_def) for each in deps)}
    return list(by_key.values())


def shared_arguments(partitions_def: dg.PartitionsDefinition | None) -> dict[str, Any]:
    return {
        "partitions_def": partitions_def,
        "backfill_policy": dg.BackfillPolicy.multi_run(MONTHS_IN_A_RUN if partitions_def is MONTHS else 1),
        "can_subset": True,
        "required_resource_keys": {"study"},
    }


def _check_specs(
    tables: Sequence[Contract], checks: Sequence[Check], partitions_def: dg.PartitionsDefinition | None
) -> list[dg.AssetCheckSpec]:
    contract = Check(CONTRACT, "Its rows meet its pandera contract.")
    checked = [*((table, contract) for table in tables), *((tables[0], check) for check in checks)]
    return [
        dg.AssetCheckSpec(
            check.name,
            asset=name_of(table),
            description=check.description,
            metadata={WARNS: check.warns},
            partitions_def=partitions_def,
        )
        for table, check in checked
    ]


def stored_tables(
    *tables: Contract,
    deps: Sequence[Dependency],
    partitions_def: dg.PartitionsDefinition | None = None,
    checks: Sequence[Check] = (),
    optional: bool = False,
) -> dict[str, Any]:
    """For an asset that stores these tables together. `checks` are shown on the first.

    It may read only its `deps`, so the lineage is always true. `optional` is for results that most studies
    have no use for, so that skipping them is not worth a line in a run's summary.
    """
    specs = [
        dg.AssetSpec(
            name_of(table),
            deps=_deps(deps, partitions_def),
            description=description_of(table),
            metadata={"dagster/column_schema": column_schema(table), OPTIONAL: optional},
            kinds={"parquet"},
            skippable=True,
        )
        for table in tables
    ]
    check_specs = _check_specs(tables, checks, partitions_def)
    return {"specs": specs, "check_specs": check_specs, **shared_arguments(partitions_def)}


def stored_file(
    name: str,
    path: str,
    description: str,
    deps: Sequence[Dependency],
    partitions_def: dg.PartitionsDefinition | None = None,
    optional: bool = False,
    shows_stale: bool = False,
) -> dict[str, Any]:
    """For an asset that writes one file in the study. In `path`, {} stands for the partition.

    With `shows_stale` it presents whatever is stored, so it runs even when that is out of date.
    """
    metadata = {FILE: path, OPTIONAL: optional, SHOWS_STALE: shows_stale}
    spec = dg.AssetSpec(
        name, deps=_deps(deps, partitions_def), description=description, metadata=metadata, skippable=True
    )
    return {"specs": [spec], **shared_arguments(partitions_def)}


def as_step(tables: dict[str, Any], group_name: str, code_version: str) -> dict[str, Any]:
    """`stored_tables` as one of several steps in an asset. The step is named after its first table."""
    name = tables["specs"][0].key.path[0]
    specs = [
        spec.merge_attributes(metadata={STEP: name}).replace_attributes(
            group_name=group_name, code_version=code_version
        )
        for spec in tables["specs"]
    ]
    return tables | {"specs": specs}


def in_one_asset(*steps: dict[str, Any]) -> dict[str, Any]:
    """The arguments for one asset that has all of these steps, each from `as_step`."""
    return steps[0] | {
        name: [spec for step in steps for spec in step[name]] for name in ("specs", "check_specs")
    }
