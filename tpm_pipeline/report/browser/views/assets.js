// Every asset, and each asset's page.

import { linkTo } from "../address.js";
import { chart, chartText } from "../charts.js";
import { periodRows } from "../data.js";
import { card, element, figures, pair } from "../elements.js";
import { money, percent, role, threeDecimals, wholeNumber } from "../formats.js";
import { grouped, largestFirst } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";

function assetPage(name) {
  const own = (table) => periodRows(table).filter((r) => r.asset === name),
    [recovery] = own("asset_recovery"),
    charges = own("deeper");
  return [
    element("h2", {}, name),
    recovery
      ? figures(
          [money(recovery.annual_revenue), "annual revenue"],
          [money(recovery.charged), "charged"],
          [money(recovery.unrecovered), `unrecovered${recovery.reason ? `: ${recovery.reason}` : ""}`],
        )
      : element("p", { class: "soft" }, "It has no revenue in grid_assets.csv."),
    pair(
      own("asset_hhi").map((side) =>
        card(
          `Its ${role(side.direction)}s`,
          `HHI ${wholeNumber(side.hhi)}, factor ${threeDecimals(side.factor)}: ${side.classification}. The ten largest users with 0.1% or more.`,
          table(
            largestFirst(
              own("users").filter((r) => r.direction === side.direction),
              "mw",
            ),
            [
              ["Customer", "customer", linkTo("Customers")],
              ["Mean MW", "mw", threeDecimals],
              ["Share", "flow_share", percent],
            ],
          ),
        ),
      ),
    ),
    charges.length
      ? card(
          "Who is charged",
          null,
          table(largestFirst(charges, "charge"), [
            ["Customer", "customer", linkTo("Customers")],
            ["Node", "node"],
            ["As", "direction", role],
            ["Charge", "charge", money, TOTALLED],
          ]),
        )
      : null,
  ];
}

function drawAssets(name) {
  if (name) return assetPage(name);
  const sides = periodRows("asset_hhi").map((r) => ({ asset: r.asset, [r.direction]: r.hhi }));
  const assets = largestFirst(
    grouped(
      [...sides, ...periodRows("asset_recovery")],
      ["asset"],
      "upstream",
      "downstream",
      "annual_revenue",
      "charged",
      "unrecovered",
    ),
    "annual_revenue",
  );
  const { hhi_lower = 4000, hhi_upper = 5000 } = state.period.manifest.settings?.deeper_connection || {};
  const priced = assets.filter((r) => r.annual_revenue && (r.upstream || r.downstream)),
    shown = priced.length ? priced : assets;
  const band = { type: "rect", fillcolor: "#f0b429", opacity: 0.2, line: { width: 0 }, layer: "below" };
  const size = shown.map((r) => 6 + 20 * Math.sqrt(r.annual_revenue / (shown[0].annual_revenue || 1)));
  const axis = (text) => ({ title: { text }, range: [-300, 10500], tickformat: "," });
  return [
    card(
      "Assets by HHI",
      `In the shaded bands, ${wholeNumber(hhi_lower)} to ${wholeNumber(hhi_upper)}, an asset is partly a deeper connection; above them, wholly. Larger marks have more revenue.`,
      chart(
        [
          {
            mode: "markers",
            x: shown.map((r) => r.upstream),
            y: shown.map((r) => r.downstream),
            text: shown.map((r) => chartText(r.asset)),
            marker: { size, opacity: 0.55 },
            hovertemplate: "%{text}<br>generators %{x:,.0f}, loads %{y:,.0f}<extra></extra>",
          },
        ],
        {
          xaxis: axis("HHI of generators (upstream)"),
          yaxis: axis("HHI of loads (downstream)"),
          shapes: [
            { ...band, x0: hhi_lower, x1: hhi_upper, yref: "paper", y0: 0, y1: 1 },
            { ...band, y0: hhi_lower, y1: hhi_upper, xref: "paper", x0: 0, x1: 1 },
          ],
        },
        { height: 440 },
      ),
    ),
    card(
      "Every asset",
      "Choose one to see its users.",
      table(
        assets,
        [
          ["Asset", "asset", linkTo("Assets")],
          ["Generators' HHI", "upstream", wholeNumber],
          ["Loads' HHI", "downstream", wholeNumber],
          ["Revenue", "annual_revenue", money, TOTALLED],
          ["Charged", "charged", money, TOTALLED],
          ["Unrecovered", "unrecovered", money, TOTALLED],
        ],
        20,
      ),
    ),
  ];
}

export const assetsView = { name: "Assets", draw: drawAssets };
