"""What the register needs to know of a model of an investment, and the solver does not."""

from tpm_pipeline.contracts.investment_inputs import LOAD_TYPES, PLANT_TYPES
from tpm_pipeline.contracts.table import column, fraction, key

from .case import ISLANDS, CaseTable


class ModelledNodes(CaseTable):
    """Each load and plant of a model of an investment. No load has the name of a plant."""

    node: str = key("Its name in system_loads or system_plants.")
    location: str = column("Its point of connection or, for new plant, the Book's bus.")
    island: str = column("NI or SI.", isin=list(ISLANDS))
    region: str = column("Its modelled region.")
    type: str = column("Its potential customer group.", isin=[*LOAD_TYPES, *PLANT_TYPES])
    new_share: float = fraction("The part that did not exist in the base year.")
    future: bool = column("Whether it is a placeholder, which forms a future customer group.")


class ModelledSides(CaseTable):
    """The side of each relieved constraint that each modelled region is on, as in constraint_sides.csv."""

    constraint_name: str = key("A constraint that the investment relieves, in one direction.")
    region: str = key("A modelled region.")
    side: str = column("upstream or downstream.", isin=["upstream", "downstream"])
    unless: str = column("For a region beyond the link: its limit in the same direction.", nullable=True)


class ModelledNeighbours(CaseTable):
    """How the modelled regions lie, as in modelled_regions.csv."""

    region: str = key("A modelled region.")
    island: str = column("NI or SI.", isin=list(ISLANDS))
    adjacent: str = column("The regions next to it, separated by semicolons.", nullable=True)


class ModelAssumptions(CaseTable):
    """What a model of an investment rests on, and whose each assumption is."""

    assumption: str = key("What is assumed.")
    source: str = column("The Book's paragraphs, the file that was edited, or the data.")
    whose: str = column(
        "book; ours, where the Book prints nothing; or yours, from the study's own files.",
        isin=["book", "ours", "yours"],
    )


class ModelSeeds(CaseTable):
    """The further seeds for which policies are trained, to show how much the benefits owe to chance."""

    seed: int = key("The seed of the sampled inflows.", ge=0)
