"""The jobs whose steps are the assets. An asset job takes one kind of partition, so there is one for each scope."""

import dagster as dg

from tpm_pipeline.assets.graph import STEPS
from tpm_pipeline.storage.records import Scope

# One process, since starting another takes longer than most steps. A step that fails for one month still
# gives its outputs, and this lets the next steps go on with the other months.
EXECUTOR = dg.in_process_executor.configured(
    {"step_dependency_config": {"require_upstream_step_success": False}}
)


def assets_by(scope: Scope) -> dg.AssetSelection:
    return dg.AssetSelection.assets(
        *(asset for step in STEPS if step.scope == scope for asset in step.assets)
    )


monthly_assets = dg.define_asset_job(
    "monthly_assets",
    assets_by("month") | dg.AssetSelection.assets("downloads"),
    description="Download, read and trace a month, or a range of months.",
)
period_assets = dg.define_asset_job(
    "period_assets", assets_by("period"), description="Average a period's months, and work out its charges."
)
model_assets = dg.define_asset_job(
    "model_assets", assets_by("case"), description="Read a market model, train its policy and simulate it."
)
comparison_assets = dg.define_asset_job(
    "comparison_assets",
    assets_by("comparison"),
    description="Simulate an investment's factual beside its counterfactual, for the register.",
)
study_assets = dg.define_asset_job(
    "study_assets", assets_by("study"), description="The investment register, the warehouse and the report."
)
ASSET_JOBS = {
    "month": monthly_assets,
    "period": period_assets,
    "case": model_assets,
    "comparison": comparison_assets,
    "study": study_assets,
}
