// The map's legend.
import { INK } from "../charts.js";
import { element } from "../elements.js";
import { wholeNumber } from "../formats.js";
import { DASH_LENGTHS } from "./map_traces.js";

// Plotly's symbols, with a radius of 1.
const OUTLINES = {
  circle: "M1,0A1,1 0 1 1 -1,0A1,1 0 1 1 1,0Z",
  square: "M-1,-1H1V1H-1Z",
  diamond: "M0,-1.3L1.3,0L0,1.3L-1.3,0Z",
  "triangle-up": "M0,-1.2L1.2,0.8H-1.2Z",
  "triangle-down": "M0,1.2L1.2,-0.8H-1.2Z",
};

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function entry(shapes, text, count) {
  const swatch = shape("svg", { width: 46, height: 18, "aria-hidden": true }, ...shapes);
  const tally = count == null ? null : element("span", { class: "map-count" }, wholeNumber(count));
  return element("li", {}, swatch, element("span", {}, text), tally);
}

function classEntry({ name, colour, width, dash, symbol, size }, count) {
  const dashes = DASH_LENGTHS[dash].join(" ") || "none";
  const line = shape("path", {
    d: "M0,9H28",
    stroke: colour,
    "stroke-width": width,
    "stroke-dasharray": dashes,
  });
  const mark = shape("path", {
    d: OUTLINES[symbol],
    fill: colour,
    transform: `translate(38 9) scale(${size / 2})`,
  });
  return entry([line, mark], name, count);
}

function ringEntry(radius, text) {
  return entry([shape("circle", { cx: 38, cy: 9, r: radius, fill: "#fff", stroke: INK })], text);
}

/** The classes that the scene has, with how many assets are in each. */
export function legend(title, { assets, colouring, ownSites, isSchematic }) {
  const counts = new Map(colouring.classes.map((style) => [style, 0]));
  for (const style of assets.map(colouring.classOf)) counts.set(style, counts.get(style) + 1);
  const hasHollowSites = !isSchematic && assets.some((asset) => asset.from.placed_by !== "coordinates");
  return [
    element("h4", {}, title, element("span", { class: "map-count" }, "Assets")),
    element(
      "ul",
      { class: "map-legend" },
      [...counts].filter(([, count]) => count).map(([style, count]) => classEntry(style, count)),
      ownSites.size ? ringEntry(7, "Where it connects") : null,
      hasHollowSites ? ringEntry(3, "Hollow: a site with no coordinates") : null,
    ),
  ];
}
