"""report/index.html."""

import dagster as dg

from tpm_pipeline.assets.common import for_each_partition, stored_file
from tpm_pipeline.assets.common.inputs import ALL_SETTINGS
from tpm_pipeline.bills import changes
from tpm_pipeline.report.content import TABLES
from tpm_pipeline.report.study_report import report_html
from tpm_pipeline.storage.files import replacing
from tpm_pipeline.storage.work import Work


@dg.multi_asset(
    **stored_file(
        "report",
        "report/index.html",
        "report/index.html: who pays, why, and what would change it. One file, which works offline.",
        deps=[*TABLES, *changes.TABLES, *ALL_SETTINGS, "manifest", "warehouse"],
        shows_stale=True,
    ),
    group_name="outputs",
    code_version="11",
)
@for_each_partition
def report(work: Work) -> None:
    """Write the report of whatever is stored, with a warning of anything out of date or damaged."""
    html = report_html(
        work.state,
        set_aside=work.fact("set_aside"),
        faults=work.fact("faults"),
        out_of_date=work.fact("out_of_date"),
    )
    with replacing(work.path) as unfinished:
        unfinished.write_text(html, encoding="utf-8")
