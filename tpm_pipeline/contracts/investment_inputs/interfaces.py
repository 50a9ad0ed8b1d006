"""Candidate boundaries between connection regions."""

from tpm_pipeline.contracts.table import Table, key


class Interfaces(Table):
    """Candidate boundaries between HV regions (Assumptions Book 386). With rows here, regions are determined."""

    interface: str = key("The candidate's name.")
    branch: str = key("One of its branches.")
