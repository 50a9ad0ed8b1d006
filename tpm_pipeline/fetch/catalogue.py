"""Which of the container's files a month needs."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.file_names import is_safe
from tpm_pipeline.sources.cases import read_case_id

from .container import Blob, Container

FINAL_PRICING = "Datasets/Wholesale/DispatchAndPricing/Pre1November2022Archive/CaseFiles/"
REAL_TIME = "Datasets/Wholesale/DispatchAndPricing/CaseFiles/RTD/"
DISPATCH = "Datasets/Wholesale/DispatchAndPricing/NodalPricesAndVolumes/"
EARLY_DISPATCH = "Datasets/Wholesale/DispatchAndPricing/Pre1November2022Archive/NodalPricesAndVolumes/"
FINAL_PRICES = "Datasets/Wholesale/DispatchAndPricing/FinalEnergyPrices/ByMonth/"
METERED = "Datasets/Wholesale/Metered_data/"
GENERATION = "Datasets/Wholesale/Generation/Generation_MD/"
SUPPLY_POINTS = "Datasets/Wholesale/MappingsAndGeospatial/NetworkSupplyPointsTable/"
_FIRST_REAL_TIME_MONTH = "2022-11"
_LAST_EARLY_DISPATCH_MONTH = "2020-09"  # the files change folder on the 10th
INCOMPLETE = "_incomplete"
_ARCHIVE = r"MSS_(\d+)_0X\.zip"


def _case(name: str) -> tuple[str | None, datetime | None]:
    match = re.search(rf"{_ARCHIVE}$", name, re.IGNORECASE)
    return read_case_id(match[1]) if match else (None, None)


def _month_of(name: str) -> str | None:
    begins = _case(name)[1]
    return f"{begins.astimezone(calendar.NZ):%Y-%m}" if begins else None


def _first_of_each_half_hour(names: Iterable[str]) -> dict[datetime, datetime]:
    """For each half-hour, when the earliest of these cases in it begins."""
    starts = {begins for name in names if (begins := _case(name)[1])}
    return {start.replace(minute=start.minute // 30 * 30): start for start in sorted(starts, reverse=True)}


def _one_a_half_hour(blobs: list[Blob], downloaded: set[str]) -> list[Blob]:
    """Every run of one interval in each half-hour: the one already downloaded, or else the first.

    The last digits of an id are random, so only the archives themselves say which run is the latest.
    """
    intervals = _first_of_each_half_hour(blob.name for blob in blobs) | _first_of_each_half_hour(downloaded)
    starts = set(intervals.values())
    return sorted(blob for blob in blobs if blob.name in downloaded or _case(blob.name)[1] in starts)


class Catalogue:
    def __init__(self, container: Container, mirror: Path, one_case_a_half_hour: bool) -> None:
        self._container, self._mirror, self._thin = container, mirror, one_case_a_half_hour
        self._years: dict[int, list[Blob]] = {}
        self.refused: set[str] = set()
        self.unrecognised: set[str] = set()
        self.incomplete_price_months: set[str] = set()

    def _list(self, prefix: str, rest: str) -> list[Blob]:
        """The files whose names are the prefix and then the pattern `rest`."""
        pattern = re.compile(re.escape(prefix) + f"(?i:{rest})", re.ASCII)
        blobs_by_name: dict[str, Blob] = {}
        for blob in self._container.listing(prefix):
            if not (is_safe(blob.name) and blob.name.startswith(prefix)):
                self.refused.add(blob.name)
            elif not pattern.fullmatch(blob.name):
                self.unrecognised.add(blob.name)
            elif blobs_by_name.setdefault(blob.name.lower(), blob).name != blob.name:  # one file, on Windows
                self.refused.add(blob.name)
        return list(blobs_by_name.values())

    def _archives(self, prefix: str, folder: str) -> list[Blob]:
        blobs = self._list(prefix, folder + _ARCHIVE)
        self.unrecognised.update(blob.name for blob in blobs if not _case(blob.name)[1])
        return blobs

    def _cases(self, month: str) -> list[Blob]:
        # An id is stamped in UTC, so a month's first and last cases may be filed under the day beside it.
        before = calendar.first_day(month) - timedelta(days=1)
        after = calendar.first_day(calendar.add_months(month, 1))
        if month < _FIRST_REAL_TIME_MONTH:
            years = sorted({before.year, after.year})
            for year in set(years) - set(self._years):
                self._years[year] = self._archives(f"{FINAL_PRICING}{year}/", "")
            blobs = [b for year in years for b in self._years[year] if _case(b.name)[0] == "final_pricing"]
            return [blob for blob in blobs if _month_of(blob.name) == month]
        days = {
            f"{before:%Y/%Y%m%d}": "/",
            f"{calendar.first_day(month):%Y/%Y%m}": r"\d\d/",
            f"{after:%Y/%Y%m%d}": "/",
        }
        blobs = [blob for day, folder in days.items() for blob in self._archives(REAL_TIME + day, folder)]
        blobs = [blob for blob in blobs if _month_of(blob.name) == month]
        if not self._thin:
            return blobs
        downloaded = (path for day in days for path in (self._mirror / REAL_TIME).glob(f"{day}*/*"))
        return _one_a_half_hour(blobs, {path.relative_to(self._mirror).as_posix() for path in downloaded})

    def _dispatch(self, month: str) -> list[Blob]:
        """One file a day. Whether the archive has a folder for each year is not known, so both ways are tried."""
        folders = [f"{DISPATCH}{month[:4]}/"]
        if month <= _LAST_EARLY_DISPATCH_MONTH:
            folders += [f"{EARLY_DISPATCH}{month[:4]}/", EARLY_DISPATCH]
        days: dict[str, Blob] = {}
        for folder in folders:
            for blob in self._list(
                folder + month.replace("-", ""), r"\d\d_DispatchNodalPricesAndVolumes\.csv"
            ):
                days.setdefault(blob.name.removeprefix(folder).lower(), blob)
        return list(days.values())

    def _final_prices(self, month: str) -> list[Blob]:
        """The month's complete file or, until there is one, its incomplete file."""
        blobs = self._list(FINAL_PRICES + month.replace("-", ""), rf"_FinalEnergyPrices({INCOMPLETE})?\.csv")
        complete = [blob for blob in blobs if INCOMPLETE not in blob.name.lower()]
        if blobs and not complete:
            self.incomplete_price_months.add(month)
        return complete or blobs

    def of_month(self, month: str, datasets: Iterable[str]) -> Iterator[tuple[str, list[Blob]]]:
        """Each dataset as a reader would name it, with its files for the month."""
        stamp = month.replace("-", "")
        if "cases" in datasets:
            yield "cases", self._cases(month)
        if "metered" in datasets:
            for way in ("export", "import"):
                yield f"metered {way}s", self._list(f"{METERED}Grid_{way}/{stamp}", rf"_Grid_{way}\.csv")
        if "generation" in datasets:
            yield "generation by plant", self._list(GENERATION + stamp, r"_Generation_MD\.csv")
        if "dispatch" in datasets:
            yield "dispatch volumes", self._dispatch(month)
        if "final_prices" in datasets:
            yield "final prices", self._final_prices(month)

    def supply_points(self) -> list[Blob]:
        """The newest table, which holds the history too."""
        return sorted(self._list(SUPPLY_POINTS, r"\d{8}_NetworkSupplyPointsTable\.csv"))[-1:]
