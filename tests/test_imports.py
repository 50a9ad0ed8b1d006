"""No modules import each other in a circle, and one file alone uses Dagster's private names.

`make lint` checks the directions between the layers.
"""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.helpers import CHECKOUT

FOLDERS = {"tpm_pipeline": "", "assets": "tpm_pipeline."}
MODULES = {
    prefix + ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__"): path
    for folder, prefix in FOLDERS.items()
    for path in (CHECKOUT / folder).rglob("*.py")
}


def imported_by(name):
    path = MODULES[name]
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{module}.{alias.name}" if f"{module}.{alias.name}" in MODULES else module


def test_there_is_no_circle():
    graph = {name: set(imported_by(name)) & MODULES.keys() for name in MODULES}
    graph["tpm_pipeline"] -= {"tpm_pipeline.api"}  # imported only when a public name is first used
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES) > 100


def test_one_file_uses_dagsters_private_names():
    users = [name for name, path in MODULES.items() if "dagster._" in path.read_text(encoding="utf-8")]
    assert users == ["tpm_pipeline.assets.common.dagster_internals"]
