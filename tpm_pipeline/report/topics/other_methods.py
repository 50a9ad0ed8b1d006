"""What the report shows of the other measures of use and of the Irish tariff."""

import polars as pl

from tpm_pipeline.contracts.other_methods import GeneratorTariffs, IrishBills, MeasureCharges, MeasureUsage
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.sums import totals

from . import Scan

TABLES: list[Contract] = [MeasureUsage, MeasureCharges, GeneratorTariffs, IrishBills]


def tables(scan: Scan) -> dict[str, pl.DataFrame]:
    return {
        "measure_usage": scan(MeasureUsage).collect(),
        "measure_charges": scan(MeasureCharges).collect(),
        "generator_tariffs": scan(GeneratorTariffs).collect(),
        "irish_bills": totals(scan(IrishBills).collect(), ["account", "item"], "amount"),
        "irish_months": scan(IrishBills).select("month").unique().sort("month").collect(),
    }
