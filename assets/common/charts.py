"""Small bar charts for assets' metadata. The Dagster UI shows pictures in Markdown, but runs no script."""

from base64 import b64encode
from collections.abc import Callable
from html import escape

import polars as pl

from tpm_pipeline.contracts.analysis import ScenarioCharges
from tpm_pipeline.contracts.simple_method import BenefitBasedCharges
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.contracts.tracing import AssetHhi, DeeperConnectionCharges
from tpm_pipeline.methods.sums import totals

_BARS = 12


def _largest(by: str) -> Callable[[pl.DataFrame], pl.DataFrame]:
    return lambda rows: totals(rows, [by], "charge").sort("charge", descending=True).head(_BARS)


def _by_hhi(rows: pl.DataFrame) -> pl.DataFrame:
    counts = rows.group_by(band=(pl.col("hhi") // 1000).clip(0, 9).cast(pl.Int64) * 1000).len().sort("band")
    return counts.select(pl.format("{} to {}", "band", pl.col("band") + 1000), "len")


CHARTS: dict[Contract, tuple[str, Callable[[pl.DataFrame], pl.DataFrame]]] = {
    DeeperConnectionCharges: ("Largest annual charges", _largest("customer")),
    BenefitBasedCharges: ("Largest annual charges", _largest("customer")),
    ScenarioCharges: ("Revenue recovered in each scenario", _largest("scenario")),
    AssetHhi: ("Assets by HHI, both directions", _by_hhi),
}


def bar_chart(title: str, bars: pl.DataFrame) -> str:
    """Markdown, from a frame of labels and values."""
    longest = max([value for _, value in bars.iter_rows()] + [1e-9])
    shapes = [f'<text x="8" y="18" font-weight="bold">{escape(title)}</text>']
    for i, (label, value) in enumerate(bars.iter_rows()):
        y, width = 30 + 22 * i, 280 * max(value, 0) / longest
        name = escape("".join(c for c in label[:28] if c.isprintable()))
        shapes.append(
            f'<text x="196" y="{y + 13}" text-anchor="end">{name}</text>'
            f'<rect x="204" y="{y}" width="{width:.1f}" height="17" fill="#1f6f8b"/>'
            f'<text x="{210 + width:.1f}" y="{y + 13}">{value:,.0f}</text>'
        )
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="590" height="{38 + 22 * bars.height}" '
        f'font-family="sans-serif" font-size="13"><rect width="100%" height="100%" fill="white"/>'
        f"{''.join(shapes)}</svg>"
    )
    return f"![{title}](data:image/svg+xml;base64,{b64encode(svg.encode()).decode()})"
