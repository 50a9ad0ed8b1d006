"""The metered and dispatch volumes, reconciled with the cases."""

import dagster as dg
import polars as pl

from tpm_pipeline.assets.common import MONTHS, for_each_partition, settings, stored_tables
from tpm_pipeline.assets.raw.datasets import case_half_hours, dispatch_half_hours
from tpm_pipeline.assets.raw.grid import GRID
from tpm_pipeline.contracts.datasets import DispatchVolumes, MeteredVolumes, VolumeReconciliation
from tpm_pipeline.contracts.errors import some
from tpm_pipeline.contracts.market import NodeFlows
from tpm_pipeline.methods.raw import reconciliation
from tpm_pipeline.settings import Volumes
from tpm_pipeline.storage.step import Check, Skip
from tpm_pipeline.storage.work import Work

RECONCILED = Check(
    "volumes_agree_with_the_cases", "Each point of connection is within tolerance.", warns=True
)


def _datasets_of_month(work: Work) -> list[reconciliation.Dataset]:
    datasets = []
    if work.files(MeteredVolumes):
        datasets.append(reconciliation.metered_dataset(work.read(MeteredVolumes)))
    if work.files(DispatchVolumes):
        datasets.append(reconciliation.dispatch_dataset(dispatch_half_hours(work)))
    return datasets


@dg.multi_asset(
    **stored_tables(
        VolumeReconciliation,
        deps=[*GRID, MeteredVolumes, DispatchVolumes, settings(Volumes)],
        partitions_def=MONTHS,
        checks=[RECONCILED],
        optional=True,
    ),
    group_name="raw",
    code_version="1",
)
@for_each_partition
def volume_reconciliation(work: Work) -> None:
    """Compare each point of connection's energy in the cases with its energy in each dataset."""
    datasets = _datasets_of_month(work)
    if not datasets or not work.files(NodeFlows):
        raise Skip("it needs both cases and metered or dispatch volumes")
    tolerances = work.settings(Volumes)
    cases = case_half_hours(work)
    reconciled = pl.concat(
        reconciliation.reconcile(cases, dataset, tolerances.reconcile_share, tolerances.reconcile_mw)
        for dataset in datasets
    )
    if not reconciled.height:
        raise Skip("the cases and the datasets have no half-hour in common")
    differing = reconciliation.disagreements(reconciled)
    detail = f"{len(differing)} of {reconciled.height} differ. {some(differing, 3)}"
    work.check(RECONCILED, not differing, detail)
    work.write(VolumeReconciliation, reconciled)
