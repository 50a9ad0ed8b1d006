"""Putting the page together: one file that holds its styles, data and scripts, and may load nothing else."""

import json
import posixpath
import re
from base64 import b64encode
from collections.abc import Iterator
from hashlib import sha256
from html import escape
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

_RELATIVE_IMPORT = re.compile(r'(?<=\bfrom ")\.\.?/[^"]+\.js(?=";)')
_START = 'import "report/main.js";'


def _sources(folder: Traversable, path: str) -> Iterator[tuple[str, str]]:
    """The path and text of each script and style sheet. A folder's own files come before its subfolders'."""
    for entry in sorted(folder.iterdir(), key=lambda entry: (entry.is_dir(), entry.name)):
        if entry.is_dir():
            yield from _sources(entry, f"{path}/{entry.name}")
        elif entry.name.endswith((".js", ".css")):
            yield f"{path}/{entry.name}", entry.read_text(encoding="utf-8")


def _module_url(path: str, source: str) -> str:
    """A module as a data: URL, since a page opened from a file may not import other files.

    Such a URL is in no folder, so relative imports are replaced by their names in the import map.
    `sourceURL` makes the browser's errors and debugger name the file.
    """
    folder = posixpath.dirname(path)
    source = _RELATIVE_IMPORT.sub(lambda relative: posixpath.normpath(f"{folder}/{relative[0]}"), source)
    source += f"//# sourceURL={path}\n"
    return f"data:text/javascript;charset=utf-8;base64,{b64encode(source.encode()).decode()}"


def _content_policy(*inline_scripts: str) -> str:
    """No network, and no inline script or event handler but these."""
    hashes = " ".join(
        f"'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'" for script in inline_scripts
    )
    return f"default-src 'none'; script-src {hashes} data:; style-src 'unsafe-inline'; img-src data: blob:"


def render(title: str, data: dict[str, Any]) -> str:
    """Names reach the page only as JSON, with every `<` escaped, and the scripts show them only as text."""
    sources = dict(_sources(files("tpm_pipeline.report") / "browser", "report"))
    styles = "\n".join(text for path, text in sources.items() if path.endswith(".css"))
    modules = {path: _module_url(path, text) for path, text in sources.items() if path.endswith(".js")}
    import_map = json.dumps({"imports": modules}, indent=0)
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    payload = json.dumps(data | {"title": title}, separators=(",", ":"), ensure_ascii=False, default=str)
    payload = payload.replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en-NZ"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_content_policy(import_map, plotly, _START)}">
<title>{escape(title)}: who pays for the grid</title>
<style>{styles}</style></head>
<body><a class="skip" href="#main">Skip to the content</a><header></header>
<main id="main" tabindex="-1"><noscript>This report needs JavaScript. It uses no network.</noscript></main>
<script type="application/json" id="data">{payload}</script>
<script type="importmap">{import_map}</script>
<script>{plotly}</script>
<script type="module">{_START}</script></body></html>
"""
