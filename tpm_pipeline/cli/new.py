"""`tpm init` and the first half of `tpm demo`: new study folders."""

from pathlib import Path

from tpm_pipeline.assets.graph import REFERENCES
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market_model.book import BOOK_TABLES
from tpm_pipeline.contracts.reference import Customers, GridAssets, Investments, Regions
from tpm_pipeline.contracts.table import columns_of, name_of
from tpm_pipeline.demo.study import MARK, write_demo
from tpm_pipeline.manual import settings_template
from tpm_pipeline.storage.study import Study

from .terminal import say

_IN_EVERY_STUDY = (Customers, GridAssets, Regions, Investments)


def make_study(folder: Path) -> None:
    if (folder / "tpm.toml").exists():
        raise TpmError(f"{folder} is a study already, and was left as it is. Choose another folder.")
    for name in ("market", "reference/templates"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for table in REFERENCES:
        if table in BOOK_TABLES:  # an empty one would take the place of the shipped one
            continue
        place = folder / ("reference" if table in _IN_EVERY_STUDY else "reference/templates")
        if not any(place.glob(f"{name_of(table)}.*")):
            (place / f"{name_of(table)}.csv").write_text(",".join(columns_of(table)) + "\n", encoding="utf-8")
    (folder / "tpm.toml").write_text(settings_template(), encoding="utf-8")
    Study.open(folder)
    say(f"Started a study in {folder}. Next:")
    say(f"  1. Set its periods in {folder / 'tpm.toml'}.")
    say(f"  2. Put market files in {folder / 'market'}.")
    say(f"  3. Fill in the files in {folder / 'reference'}. Each is optional.")
    say(f"  4. tpm run {folder}")


def make_demo(folder: Path) -> None:
    """An earlier demo is run as it stands, so that what the user has tried in it is kept."""
    settings = folder / "tpm.toml"
    if not (settings.exists() and MARK.encode() in settings.read_bytes()):
        if folder.exists() and any(folder.iterdir()):
            raise TpmError(f"{folder} already holds other files. Give the demo a new or empty folder.")
        write_demo(folder)
    say(
        f"A SYNTHETIC study in {folder}: an invented grid and customers, sampled on two days a year.",
        "bold",
    )
