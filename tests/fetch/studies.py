"""Studies that fetch from a given address, and the names of files to publish for them."""

from datetime import UTC, datetime

from tests.helpers import add_settings, make_study
from tpm_pipeline.contracts.calendar import NZ

WHOLESALE = "Datasets/Wholesale"
PRICING = f"{WHOLESALE}/DispatchAndPricing"
EXPORTS = f"{WHOLESALE}/Metered_data/Grid_export/202406_Grid_export.csv"


def fetching(folder, url, *settings, first="2024-06", last="2024-06"):
    add_settings(make_study(folder, first, last), "\n".join(["[fetch]", f'url = "{url}"', *settings]))
    return folder


def archive(local, code=101, serial=100, folder=None):
    """The blob of a case that begins at a local time."""
    local = datetime.fromisoformat(local).replace(tzinfo=NZ)
    utc = local.astimezone(UTC)
    name = f"MSS_{utc.day}{code}{utc:%Y%m%H%M}{serial}_0X.ZIP"
    if code == 101:
        return f"{PRICING}/CaseFiles/RTD/{folder or f'{local:%Y/%Y%m%d}'}/{name}"
    return f"{PRICING}/Pre1November2022Archive/CaseFiles/{folder or local.year}/{name}"


def held(folder):
    """What has been downloaded, by blob name. No partial file may be anywhere."""
    assert not list(folder.rglob("*.partial"))
    mirror = folder / "market/emi"
    return {p.relative_to(mirror).as_posix(): p.read_bytes() for p in mirror.rglob("*") if p.is_file()}
