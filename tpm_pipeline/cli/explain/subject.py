"""What is being explained, and the stored results to explain it from."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State


@dataclass(frozen=True)
class Subject:
    state: State
    period: Partition
    customer: str
    """The first name on the command line. A branch or an interface may stand in its place."""
    name: str
    """The second: an asset, an investment, or the word rentals or regions."""

    def read(self, table: Contract, **where: Any) -> pl.DataFrame:
        rows = self.state.scan(table, self.period).drop("measurement_period", strict=False)
        return (rows.filter(**where) if where else rows).collect()

    def read_of_investment(self, table: Contract) -> pl.DataFrame:
        """Its rows in one of the register's tables, which belong to no period."""
        return self.state.read(table).filter(investment=self.name)

    def settings(self, step: str, section: str) -> dict[str, Any]:
        """As they were when the step was made, which for a frozen period may not be as they are."""
        record = self.state.records(self.period).get(step)
        return record.made_from.get(f"settings:{section}", {}) if record else {}
