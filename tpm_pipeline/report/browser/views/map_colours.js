// The ways of colouring the map. Each gives `classes`, in the legend's order, and `classOf(asset)`.
// A class differs from the others in its line's width or dash, and its site's symbol or size, as well as in colour.
import { INK } from "../charts.js";
import { briefMoney, role, wholeNumber } from "../formats.js";
import { grouped, valuesOf } from "../lists.js";
import { state } from "../state.js";

/** `layer` is the order of drawing, and `size` that of a site's mark. */
function style(name, colour, width, dash, symbol, size, layer = 1) {
  return { name, colour, width, dash, symbol, size, layer };
}

function faint(name) {
  return style(name, "#a3adb6", 1, "dot", "circle", 4, 0);
}

function byHhi(direction) {
  const { hhi_lower = 4000, hhi_upper = 5000 } = state.period.manifest.settings?.deeper_connection ?? {};
  const [lower, upper] = [hhi_lower, hhi_upper].map(wholeNumber);
  const classified = {
    deeper: style(`Deeper: ${upper} or more`, "#a8321c", 2.2, "solid", "diamond", 7),
    "partly deeper": style(`Partly deeper: ${lower} to ${upper}`, "#d98e04", 2.6, "dash", "square", 7, 3),
    "not deeper": style(`Widely shared: ${lower} or less`, "#2b7fb0", 1.2, "solid", "circle", 6, 2),
  };
  const none = faint(`No HHI: no flow traced to ${role(direction)}s`);
  return {
    classes: [...Object.values(classified), none],
    classOf: (asset) => classified[asset.sides[direction]?.classification] ?? none,
  };
}

const REGION_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#b8569a", "#c79400", "#56a0d3", "#6b4c9a"];
const REGION_DASHES = ["solid", "dash", "dot", "dashdot"];
const REGION_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down"];
const BETWEEN_REGIONS = "Between regions";

/** The lists' lengths share no factor, so no two of the first twenty regions have the same dash and symbol. */
function regionStyle(name, position) {
  const pick = (options) => options[position % options.length];
  const width = name.endsWith("_LV") ? 1.6 : 2.6;
  return style(name, pick(REGION_COLOURS), width, pick(REGION_DASHES), pick(REGION_SYMBOLS), 7);
}

/** From north to south, so that neighbouring regions get different colours. */
function regionNames(assets) {
  const inRegions = assets.filter(({ region }) => region != null && region !== BETWEEN_REGIONS);
  const heights = inRegions.map(({ region, from, to }) => ({ region, y: from.y + to.y, count: 2 }));
  const regions = grouped(heights, ["region"], "y", "count");
  return valuesOf(
    regions.sort((a, b) => b.y / b.count - a.y / a.count),
    "region",
  );
}

function byRegion(assets) {
  const regions = new Map(regionNames(assets).map((name, position) => [name, regionStyle(name, position)]));
  regions.set(BETWEEN_REGIONS, style(BETWEEN_REGIONS, INK, 1, "solid", "circle", 5, 2));
  const none = faint("In no region");
  return { classes: [...regions.values(), none], classOf: (asset) => regions.get(asset.region) ?? none };
}

// The shares of the assets that lie below each limit between bands, before the limits are rounded.
const BAND_QUANTILES = [0.35, 0.7, 0.95];

/** Three round limits, the highest first. */
function bandLimits(values) {
  const inOrder = values.filter((value) => value > 0).sort((a, b) => a - b);
  const limits = [];
  for (const quantile of BAND_QUANTILES) {
    const value = inOrder[Math.floor(quantile * inOrder.length)] ?? 0;
    const least = limits.length ? 1.5 * limits[0] : 1;
    limits.unshift(Number(Math.max(value, least).toPrecision(1)));
  }
  return limits;
}

/** Four bands of the values, the largest first. */
function bands(values, format, colours) {
  const limits = bandLimits(values);
  const [high, middle, low] = limits.map(format);
  const names = [`${high} or more`, `${middle} to ${high}`, `${low} to ${middle}`, `Under ${low}`];
  const widths = [4.5, 3.1, 2, 1];
  const classes = names.map((name, band) =>
    style(name, colours[band], widths[band], "solid", "circle", 3 + 2 * widths[band], 4 - band),
  );
  return { classes, bandOf: (value) => classes[limits.filter((limit) => value < limit).length] };
}

function byFlow(assets) {
  const flows = assets.map((asset) => asset.mw);
  const format = (mw) => `${wholeNumber(mw)} MW`;
  const { classes, bandOf } = bands(flows, format, ["#12303f", "#1f6f8b", "#3d9db3", "#6fb8c4"]);
  const none = faint("No traced flow");
  return { classes: [...classes, none], classOf: (asset) => (asset.mw == null ? none : bandOf(asset.mw)) };
}

function byCharge(assets) {
  const charges = assets.map((asset) => asset.recovery?.charged);
  const { classes, bandOf } = bands(charges, briefMoney, ["#5c1237", "#a8321c", "#dd7324", "#e0a63c"]);
  const uncharged = style("Has revenue, but none is charged", "#2b7fb0", 1.4, "dash", "square", 6);
  const none = faint("No revenue listed");
  function classOf({ recovery }) {
    if (!recovery?.annual_revenue) return none;
    return recovery.charged > 0 ? bandOf(recovery.charged) : uncharged;
  }
  return { classes: [...classes, uncharged, none], classOf };
}

/** By the name in the address. `of(assets)` gives the colouring. */
export const COLOURINGS = new Map([
  ["loads", { title: "HHI of loads", of: () => byHhi("downstream") }],
  ["generators", { title: "HHI of generators", of: () => byHhi("upstream") }],
  ["region", { title: "Region", of: byRegion }],
  ["flow", { title: "Mean flow", of: byFlow }],
  ["charge", { title: "Deeper connection charge", of: byCharge }],
]);

const LARGE_SHARE = 0.05;

/** Lights up what one customer uses and pays for. */
export function byStake(stakes) {
  const pays = { ...style("Pays for", "#c2410c", 4, "solid", "diamond", 10, 3), alwaysShown: true };
  const usesMuch = style("Uses 5% or more, without charge", "#0b5f94", 2.4, "dash", "square", 7, 2);
  const usesLittle = style("Uses 0.1% to 5%, without charge", "#4f9fcf", 1.3, "solid", "circle", 6);
  const none = faint("Uses less, or none");
  function classOf(asset) {
    const stake = stakes.get(asset.name);
    if (stake?.charge > 0) return pays;
    if (!stake?.share) return none;
    return stake.share >= LARGE_SHARE ? usesMuch : usesLittle;
  }
  return { classes: [pays, usesMuch, usesLittle, none], classOf };
}
