// Every asset's HHIs and revenue, and each asset's own page.

import { linkTo } from "../address.js";
import { chart, chartText } from "../charts.js";
import { periodRows } from "../data.js";
import { card, element, figures, pair, softNote } from "../elements.js";
import { money, percent, role, threeDecimals, wholeNumber } from "../formats.js";
import { largestFirst, valuesOf } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";
import { mapLink } from "./map.js";

const HHI_AXIS = { range: [-300, 10500], tickformat: "," };

function ofAsset(tableName, asset) {
  return periodRows(tableName).filter((row) => row.asset === asset);
}

function recoveryFigures(asset) {
  const [recovery] = ofAsset("asset_recovery", asset);
  if (!recovery) return softNote("It has no revenue in grid_assets.csv.");
  return figures(
    [money(recovery.annual_revenue), "annual revenue"],
    [money(recovery.charged), "charged"],
    [money(recovery.unrecovered), recovery.reason ? `unrecovered: ${recovery.reason}` : "unrecovered"],
  );
}

function usersCard(asset, direction) {
  const title = `Its ${role(direction)}s`;
  const side = ofAsset("asset_hhi", asset).find((row) => row.direction === direction);
  if (!side) return card(title, "No flow was traced on this side, so it has no HHI.");
  const users = ofAsset("users", asset).filter((row) => row.direction === direction);
  const columns = [
    ["Customer", "customer", linkTo("Customers")],
    ["Mean MW", "mw", threeDecimals],
    ["Share", "flow_share", percent],
  ];
  return card(
    title,
    `HHI ${wholeNumber(side.hhi)}, factor ${threeDecimals(side.factor)}: ${side.classification}. ` +
      "The users with 0.1% or more.",
    table(largestFirst(users, "mw"), columns, 10),
  );
}

function chargesCard(asset) {
  const charges = ofAsset("deeper", asset);
  if (!charges.length) return null;
  const columns = [
    ["Customer", "customer", linkTo("Customers")],
    ["Node", "node"],
    ["As", "direction", role],
    ["Charge", "charge", money, TOTALLED],
  ];
  return card(
    "Who is charged",
    "Deeper connection charges, a year.",
    table(largestFirst(charges, "charge"), columns),
  );
}

function assetPage(asset) {
  const heading = element("h2", {}, asset);
  const sides = ofAsset("asset_hhi", asset);
  if (!sides.length && !ofAsset("asset_recovery", asset).length) {
    return [heading, softNote(`In ${state.period.name}, no asset of this name has traced flow or revenue.`)];
  }
  return [
    heading,
    ofAsset("map_assets", asset).length ? mapLink({ asset }, "Show it on the map") : null,
    recoveryFigures(asset),
    sides.length
      ? pair(usersCard(asset, "upstream"), usersCard(asset, "downstream"))
      : softNote("No flow was traced on it, so it has no HHI."),
    chargesCard(asset),
  ];
}

/** A row for each asset, with its HHI in each direction. What an asset lacks stays blank: it is not 0. */
function everyAsset() {
  const assets = new Map(periodRows("asset_recovery").map((row) => [row.asset, row]));
  for (const { asset, direction, hhi } of periodRows("asset_hhi")) {
    assets.set(asset, { ...assets.get(asset), asset, [direction]: hhi });
  }
  return largestFirst([...assets.values()], "annual_revenue");
}

function hhiChart(assets, lower, upper) {
  const mostRevenue = assets[0].annual_revenue || 1;
  const marks = {
    mode: "markers",
    x: valuesOf(assets, "upstream"),
    y: valuesOf(assets, "downstream"),
    text: valuesOf(assets, "asset").map(chartText),
    marker: {
      size: assets.map((row) => 6 + 20 * Math.sqrt((row.annual_revenue ?? 0) / mostRevenue)),
      opacity: 0.55,
    },
    hovertemplate: "%{text}<br>generators %{x:,.0f}, loads %{y:,.0f}<extra></extra>",
  };
  const band = { type: "rect", fillcolor: "#f0b429", opacity: 0.2, line: { width: 0 }, layer: "below" };
  const layout = {
    xaxis: { ...HHI_AXIS, title: { text: "HHI of generators (upstream)" } },
    yaxis: { ...HHI_AXIS, title: { text: "HHI of loads (downstream)", standoff: 10 } },
    shapes: [
      { ...band, x0: lower, x1: upper, yref: "paper", y0: 0, y1: 1 },
      { ...band, y0: lower, y1: upper, xref: "paper", x0: 0, x1: 1 },
    ],
  };
  return chart([marks], layout, { height: 440 });
}

/** Where any traced asset has revenue, only those are drawn. */
function hhiCard(assets) {
  const traced = assets.filter((row) => row.upstream != null && row.downstream != null);
  if (!traced.length) return null;
  const withRevenue = traced.filter((row) => row.annual_revenue);
  const drawn = withRevenue.length ? withRevenue : traced;
  const thresholds = state.period.manifest.settings?.deeper_connection ?? {};
  const { hhi_lower: lower = 4000, hhi_upper: upper = 5000 } = thresholds;
  return card(
    "Assets by HHI",
    `In the shaded bands, ${wholeNumber(lower)} to ${wholeNumber(upper)}, an asset is partly a deeper ` +
      "connection; above them, wholly. Larger marks have more revenue. " +
      `Drawn are the ${wholeNumber(drawn.length)} assets with both HHIs${withRevenue.length ? " and a revenue" : ""}.`,
    hhiChart(drawn, lower, upper),
  );
}

function everyAssetCard(assets) {
  const columns = [
    ["Asset", "asset", linkTo("Assets")],
    ["Generators' HHI", "upstream", wholeNumber],
    ["Loads' HHI", "downstream", wholeNumber],
    ["Revenue", "annual_revenue", money, TOTALLED],
    ["Charged", "charged", money, TOTALLED],
    ["Unrecovered", "unrecovered", money, TOTALLED],
  ];
  return card(
    "Every asset",
    "Choose one to see its users. An HHI is blank where no flow was traced.",
    table(assets, columns, 20),
  );
}

function drawAssets(asset) {
  if (asset) return assetPage(asset);
  const assets = everyAsset();
  return [hhiCard(assets), everyAssetCard(assets)];
}

export const assetsView = { name: "Assets", draw: drawAssets };
