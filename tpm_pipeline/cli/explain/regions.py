"""Why an interface is, or is not, a boundary between the proposed regions."""

from typing import Any

from tpm_pipeline.contracts.investments import RegionTests
from tpm_pipeline.methods.simple_method.boundaries.high_voltage import PREVAILING
from tpm_pipeline.methods.simple_method.boundaries.low_voltage import LOW_MW, TEST_MW

from .layout import Digits, say
from .subject import Subject


def names(subject: Subject) -> set[str]:
    """The word "regions" stands in an asset's place, if the period's regions were tested."""
    return {"regions"} if subject.state.files(RegionTests, subject.period) else set()


def customers(subject: Subject) -> set[str]:
    """An interface stands in a customer's place."""
    return set(subject.read(RegionTests)["interface"]) if subject.name == "regions" else set()


def _show_book_verdict(test: dict[str, Any]) -> None:
    if test["book_basis"]:
        working = f"it bounds an LV region ({test['book_basis']})"
    elif test["book_prevailing"]:
        working = (
            f"its flow prevails, and it {'passes' if test['book_isolated'] else 'fails'} the isolation test"
        )
    else:
        working = "its flow does not prevail"
    say(f"In the Assumptions Book (paragraph {test['book_paragraph']}), {working}.")
    if not test["branches"]:
        comparison = "This period cannot test that"
    elif test["boundary"] == test["book_boundary"]:
        comparison = "This period agrees"
    else:
        comparison = "This period differs"
    say(f"There it is {'a' if test['book_boundary'] else 'no'} boundary. {comparison}.", "bold")


def explain(subject: Subject) -> None:
    tests = subject.read(RegionTests, interface=subject.customer)
    if not tests.height:
        say(f"{subject.customer} is no interface. The table region_tests lists them.")
    for test in tests.iter_rows(named=True):
        say(f"\n{test['interface']} ({test['kind']}), {subject.period}", "bold")
        if test["branches"]:
            say(f"Its branches are {test['branches']}. Their mean flows sum to {test['mean_mw']:,.1f} MW.")
        if (share := test["prevailing_share"]) is not None:
            say(
                f"They all flow one way for {Digits().percent(share, 1)} of the time; prevailing needs "
                f"{PREVAILING:.0%}. So the flow {'prevails' if test['prevailing'] else 'does not prevail'}."
            )
        if test["isolated"] is not None:
            say(f"It {'passes' if test['isolated'] else 'fails'} the isolation test.")
        if test["change_mw"] is not None:
            change = Digits().of(test["change_mw"], 2)
            say(f"Injecting {TEST_MW} MW moves it {change} MW; a split needs {LOW_MW} MW or less.")
        if test["remark"]:
            say(f"Note: {test['remark']}.")
        say(f"It is {'a' if test['boundary'] else 'no'} boundary of the proposed regions.", "bold")
        if test["book_paragraph"]:
            _show_book_verdict(test)
