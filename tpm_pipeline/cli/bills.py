"""Printing the two regimes side by side, and the causes of a change."""

from collections.abc import Sequence

from tpm_pipeline.bills.changes import MEANINGS, TITLES, Change
from tpm_pipeline.bills.regimes import RIVALS, Regimes

from .terminal import money, say, table

_REGIME_COLUMNS = {
    "deeper_connection": ("Deeper connection", money),
    "deeper_connection_share": ("Share", "{:.1%}".format),
    "benefit_based": ("Benefit-based", money),
    "benefit_based_share": ("Share", "{:.1%}".format),
    "difference": ("Difference", "{:+,.2f}".format),
    "share_difference": ("In share", "{:+.1%}".format),
}


def show_regimes(regimes: Regimes, most: int | None = None) -> None:
    """The `most` customers with the largest shares. A regime that is not worked out has no columns."""
    customers = regimes.customers
    shown = {name: how for name, how in _REGIME_COLUMNS.items() if customers[name].count()}
    say(f"  {regimes.deeper_covers}")
    say(f"  {regimes.benefit_covers}")
    if "difference" in shown:
        say(f"  {RIVALS} A difference above 0 is more under benefit-based charges.")
    if shown:
        table(
            [" Largest annual charges" if most else " Customer", *(title for title, _ in shown.values())],
            (
                [f" {row['customer']}", *(write(row[name]) for name, (_, write) in shown.items())]
                for row in customers.head(most or customers.height).iter_rows(named=True)
            ),
        )


def show_changes(changes: Sequence[Change]) -> None:
    for change in changes:
        say(f"\n{TITLES[change.charges]}, from {change.before} to {change.after}", "bold")
        if change.customers is not None:
            causes = list(MEANINGS[change.charges])
            amounts = change.customers.select("before", *causes, "change", "after")
            names = [*change.customers["customer"], "Total"]
            rows = [*amounts.iter_rows(), amounts.sum().row(0)]
            table(
                ["Customer", change.before, *map(str.capitalize, causes), "Change", change.after],
                (
                    [name, *(money(round(amount, 2) + 0.0) for amount in row)]  # never -0.00
                    for name, row in zip(names, rows, strict=True)
                ),
            )
            say(change.order)
        for note in change.notes:
            say(note, "yellow")
