"""Customers' statements in the report."""

import polars as pl

from tpm_pipeline.contracts.bills import CustomerStatements
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.outputs.statements import in_statement_order

from . import Scan

TABLES: list[Contract] = [CustomerStatements]


def tables(scan: Scan) -> dict[str, pl.DataFrame]:
    return {"customer_statements": in_statement_order(scan(CustomerStatements).collect())}
