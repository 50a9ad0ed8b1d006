"""tests/versions.json: each step's version, and what that version gives on fixed synthetic inputs.

    .venv/bin/python -m tests.releases.versions

refreshes it, but refuses to pin a changed result under an unchanged version.
"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

from tests.helpers import CHECKOUT, add_settings, build, edit
from tests.releases.fingerprints import agree, fingerprint
from tests.releases.studies import steps_with_tables, unpack_format_1
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.table import name_of
from tpm_pipeline.storage.study import Study

PINS = CHECKOUT / "tests/versions.json"
INPUTS = Path(__file__).parent / "inputs"


def _grid_study(folder):
    """The inputs of the released study, which never change, unlike the demo that they came from."""
    released, study = unpack_format_1(folder / "released"), folder / "grid"
    for name in ("market", "reference"):
        shutil.copytree(released / name, study / name)
    shutil.copy(released / "tpm.toml", study)
    edit(study / "tpm.toml", "frozen = true\n", "")
    add_settings(study, '[comparison]\nmeasures = ["average_flows", "shift_factors", "minimum_distance"]')
    return study


def work_out(folder):
    """Today's steps, and the fingerprint of each table that has rows, by study and table."""
    studies = [
        shutil.copytree(path, folder / path.name) for path in sorted(INPUTS.iterdir()) if path.is_dir()
    ]
    studies.append(_grid_study(folder))
    results = {}
    for study in studies:
        build(study)
        state = state_of(Study.open(study))
        tables = {name_of(table): state.read(table) for table in sorted(state.maker, key=name_of)}
        results[study.name] = {name: fingerprint(rows) for name, rows in tables.items() if rows.height}
    return steps_with_tables(studies[0]), results


def changed_tables(pinned, now):
    return {table for table in {*pinned, *now} if not agree(pinned.get(table), now.get(table))}


def unannounced_changes(pins, steps, results):
    """What forbids a refresh. A step is excused if a table that it reads has changed in the same study.

    That table's own step must then have been raised, or be excused in its turn.
    """
    problems = [
        f"{name}: its version has gone down from {pins['versions'][name]}."
        for name, step in steps.items()
        if step.version < pins["versions"].get(name, 1)
    ]
    for study, pinned in pins["results"].items():
        if study not in results:
            problems.append(f"The pinned study {study} has gone. Put it back.")
            continue
        changed = changed_tables(pinned, results[study])
        for name, step in steps.items():
            moved = sorted(changed.intersection(step.tables))
            if moved and step.version == pins["versions"].get(name) and not changed & step.reads:
                problems.append(
                    f"{name}: {', '.join(moved)} changed in the study {study}, at version {step.version}. "
                    "Undo the change, or raise the step's version."
                )
    return problems


def read_pins(path=PINS):
    return json.loads(path.read_text(encoding="utf-8"))


def _unchanged_as_pinned(pinned, now):
    """Changes within the tolerance are not written, or they could add up unnoticed."""
    return {table: pinned[table] if agree(pinned.get(table), new) else new for table, new in now.items()}


def refresh(path, steps, results):
    pins = read_pins(path)
    if problems := unannounced_changes(pins, steps, results):
        sys.exit("\n".join([*problems, f"{path.name} was not changed."]))
    pins = {
        "versions": {name: step.version for name, step in steps.items()},
        "results": {s: _unchanged_as_pinned(pins["results"].get(s, {}), now) for s, now in results.items()},
    }
    a_line_for_each_table = re.sub(r"\n {4,}|\n {3}(?=})", " ", json.dumps(pins, indent=1))
    path.write_text(f"{a_line_for_each_table}\n", encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        refresh(PINS, *work_out(Path(temporary)))
