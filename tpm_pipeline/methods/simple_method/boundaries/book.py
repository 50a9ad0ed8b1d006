"""The interfaces and verdicts of Assumptions Book 4.2.3 to 4.2.5, to set beside a period's own.

docs/regions.md lists where the shipped file departs from the printed tables. No record holds that file's hash, so
an edit to it needs a new code_version for region_tests.
"""

from importlib.resources import files

import polars as pl

from tpm_pipeline.contracts.errors import some

_LV_PARAGRAPH = 438


def _shipped() -> pl.DataFrame:
    return pl.read_csv((files("tpm_pipeline.data") / "book-interfaces.csv").read_bytes())


def interfaces() -> pl.DataFrame:
    """A row for each branch of each interface."""
    return _shipped().select("interface", branch=pl.col("branches").str.split(" ")).explode("branch")


def verdicts() -> pl.DataFrame:
    """A row for each interface, with the columns of region_tests whose names start with book_."""
    return _shipped().select("interface", pl.exclude("interface", "branches").name.prefix("book_"))


def lv_interface_names() -> set[str]:
    """The interfaces around LV regions, to which the two HV tests do not apply."""
    return set(_shipped().filter(paragraph=_LV_PARAGRAPH)["interface"])


def not_replaced_by(listed: pl.DataFrame) -> pl.DataFrame:
    """`interfaces`, less those that the user lists under the same name, as for a grid whose circuits have changed."""
    return interfaces().join(listed, on="interface", how="anti", maintain_order="left")


def beside_verdicts(tests: pl.DataFrame) -> pl.DataFrame:
    return tests.join(verdicts(), on="interface", how="left", maintain_order="left")


def describe_agreement(tests: pl.DataFrame) -> list[str]:
    """Notes on the result of `beside_verdicts`. An interface with no branch in service neither agrees nor differs."""
    in_book = tests.drop_nulls("book_paragraph").sort("interface")
    tested = in_book.filter(pl.col("branches") != "")
    differing = tested.filter(pl.col("boundary") != pl.col("book_boundary"))["interface"]
    notes = [
        f"On whether an interface is a boundary, {tested.height - len(differing)} of {tested.height} verdicts "
        f"agree with the Assumptions Book's. Those that differ (all are in region_tests): {some(differing) or 'none'}."
    ]
    if untested := some(in_book.filter(branches="")["interface"]):
        notes.append(f"The Book's interfaces with no branch in service, and so not compared: {untested}.")
    return notes
