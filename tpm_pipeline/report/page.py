"""Putting the page together."""

import json
from html import escape
from importlib.resources import files
from typing import Any

_SCRIPTS = [
    "parts.js",
    "charges.js",
    "grid.js",
    "analysis.js",
    "investments.js",
    "how_sure.js",
    "rentals.js",
    "other_methods.js",
    "market_model.js",
    "modelled_investment.js",
    "quality.js",
    "app.js",
]
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def render(title: str, data: dict[str, Any]) -> str:
    """Names reach the page only as JSON, with every `<` escaped, and the script shows them only as text."""
    own = files("tpm_pipeline.report")
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    payload = json.dumps(data | {"title": title}, separators=(",", ":"), ensure_ascii=False, default=str)
    payload = payload.replace("<", "\\u003c")
    script = "\n".join((own / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    return f"""<!doctype html>
<html lang="en-NZ"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}: who pays for the grid</title>
<style>{(own / "style.css").read_text(encoding="utf-8")}</style></head>
<body><header></header><main><noscript>This report needs JavaScript. It uses no network.</noscript></main>
<script type="application/json" id="data">{payload}</script>
<script>{plotly}</script>
<script>"use strict";
{script}</script></body></html>
"""
