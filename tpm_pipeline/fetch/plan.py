"""What a fetch would download, worked out from listings alone."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from tpm_pipeline.contracts.calendar import name_months
from tpm_pipeline.contracts.errors import counted, some
from tpm_pipeline.storage.market_index import Progress

from .catalogue import Catalogue
from .container import Blob
from .ledger import Ledger


def amount(files: int, size: float) -> str:
    """'1,204 files (313.0 MB)'."""
    if size >= 1e9:
        size_in_words = f"{size / 1e9:,.1f} GB"
    elif size >= 1e6:
        size_in_words = f"{size / 1e6:,.1f} MB"
    else:
        size_in_words = f"{size / 1e3:,.1f} kB"
    return f"{counted(files, 'file')} ({size_in_words})"


@dataclass
class Plan:
    files: Counter[str] = field(default_factory=Counter)
    sizes: Counter[str] = field(default_factory=Counter)
    """These two are what is to be downloaded, by dataset."""
    current: int = 0
    notes: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        total = amount(self.files.total(), self.sizes.total())
        head = f"To download: {total}." if self.files else "Nothing to download."
        if self.current:
            head += f" Already up to date: {self.current:,}."
        return [
            head,
            *(f"  {name}: {amount(count, self.sizes[name])}" for name, count in self.files.items()),
            *self.notes,
        ]


def _is_there(path: Path, size: int) -> bool:
    try:
        return path.stat().st_size == size
    except (FileNotFoundError, NotADirectoryError):
        return False


def make_plan(
    catalogue: Catalogue,
    ledger: Ledger,
    mirror: Path,
    datasets_by_month: Mapping[str, set[str]],
    progress: Progress,
) -> Plan:
    """Queue in the ledger each file that the months need and the study lacks. One month is in memory at a time."""
    plan = Plan()
    unpublished: dict[str, list[str]] = {}

    def consider(dataset: str, blobs: list[Blob]) -> None:
        needed = [b for b in blobs if not (ledger.holds(b) and _is_there(mirror / b.name, b.size))]
        ledger.queue(needed)
        plan.current += len(blobs) - len(needed)
        if needed:
            plan.files[dataset] += len(needed)
            plan.sizes[dataset] += sum(blob.size for blob in needed)

    for done, (month, datasets) in enumerate(sorted(datasets_by_month.items()), 1):
        for dataset, blobs in catalogue.of_month(month, datasets):
            consider(dataset, blobs)
            if not blobs:
                unpublished.setdefault(dataset, []).append(month)
        progress("Listing months", done, len(datasets_by_month))
    plan.notes += [
        f"Not published so far: {name} for {name_months(when)}." for name, when in unpublished.items()
    ]
    if incomplete := catalogue.incomplete_price_months:
        plan.notes.append(f"Published only in part so far: final prices for {name_months(incomplete)}.")
    if any("supply_points" in datasets for datasets in datasets_by_month.values()):
        consider("supply points", newest := catalogue.supply_points())
        if not newest:
            plan.notes.append("Not published so far: supply points.")
    for what, names in [
        ("Refused, as unsafe names for a file", catalogue.refused),
        ("Passed over, as names that are not recognised", catalogue.unrecognised),
    ]:
        if names:
            plan.notes.append(f"{what}: {some(ascii(name[:200]) for name in sorted(names))}.")
    return plan
