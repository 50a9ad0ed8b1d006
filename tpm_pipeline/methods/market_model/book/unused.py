"""Notes on the user's rows that the assembly has no use for, so that no edit is lost in silence."""

from tpm_pipeline.contracts.market_model.book import BookPlants, BookPlantSites

from .plant import Inputs, Plant


def note_unused_edits(inputs: Inputs, plants: list[Plant]) -> None:
    """Hydro off JADE's rivers repeats its metering, and unmetered embedded plant is left out."""
    book, modelled = inputs.book, {plant.name for plant in plants}
    unused = {
        BookPlants: "its capacity, outage rate, costs and retirement are",
        BookPlantSites: "its location and island are",
    }
    for table, figures in unused.items():
        for row in book.rows(table, whose="yours"):
            if row["plant"] not in modelled:
                inputs.notes.append(
                    f"{book.where(table, row)}: {row['plant']} repeats its metered output or is left out, so "
                    f"{figures} not used. To close a metered plant, name its node in `closes`."
                )
