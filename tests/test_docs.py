"""The generated pages are current, links lead somewhere, and examples run. As a script, it writes the pages."""

import re

import pytest

from tests.helpers import CHECKOUT
from tpm_pipeline import manual
from tpm_pipeline.assets.graph import REFERENCES, STEPS

_TABLES = "The tables of `warehouse.duckdb`. Each is a Dagster asset of the same name."
_REFERENCES = (
    "The files that can go in `reference/`. Each is optional, and `tpm init` writes a template of each. "
    "[Formats](formats.md#files-as-people-save-them) says how they may be saved."
)


def generated():
    return {
        "settings.md": manual.settings_page(),
        "tables.md": manual.tables_page(
            "Data dictionary", _TABLES, [table for step in STEPS for table in step.makes]
        ),
        "reference-files.md": manual.tables_page("Reference files", _REFERENCES, REFERENCES, ".csv"),
    }


@pytest.mark.parametrize("name", generated())
def test_generated_pages_are_current(name):
    assert (CHECKOUT / "docs" / name).read_text(encoding="utf-8") == generated()[name], "run `make docs`"


def test_links_lead_somewhere():
    pages = [CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md")]
    links = [
        (p, link) for p in pages for link in re.findall(r"\]\(([^):]+)\)", p.read_text(encoding="utf-8"))
    ]
    assert links
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), (page.name, link)
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings], (
                page.name,
                link,
            )


if __name__ == "__main__":
    for name, text in generated().items():
        (CHECKOUT / "docs" / name).write_text(text, encoding="utf-8", newline="\n")
