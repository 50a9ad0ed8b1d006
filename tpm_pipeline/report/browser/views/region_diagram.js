// Regions as a tree grown from one end of their graph, so that neighbours lie side by side.
import { COLOURS, chart, chartText } from "../charts.js";
import { wholeNumber } from "../formats.js";
import { grouped, valuesOf } from "../lists.js";

const ROW_HEIGHT = 85;

function neighboursOf(flows) {
  const neighbours = new Map();
  function join(region, other) {
    if (!neighbours.has(region)) neighbours.set(region, new Set());
    neighbours.get(region).add(other);
  }
  for (const flow of flows) {
    join(flow.from, flow.to);
    join(flow.to, flow.from);
  }
  return neighbours;
}

/** The regions that can be reached from the root, in a list for each number of steps away. */
function levelsFrom(root, neighbours) {
  const reached = new Set([root]);
  const levels = [];
  let level = [root];
  while (level.length) {
    levels.push(level);
    const adjoining = new Set(level.flatMap((region) => [...neighbours.get(region)]));
    level = [...adjoining].filter((region) => !reached.has(region));
    for (const region of level) reached.add(region);
  }
  return levels;
}

/** A lone region zigzags and a crowded row is staggered, so that labels do not cover one another. */
function placeInRow(row, position, regionCount) {
  const zigzag = row % 2 ? 0.04 : -0.04;
  return {
    x: (position + 0.5) / regionCount + (regionCount === 1 ? zigzag : 0),
    y: row + (regionCount > 3 && position % 2 ? 0.3 : 0),
  };
}

/** Each region's place, with x from 0 to 1 and y in rows. Parts that are not joined are stacked. */
function layOut(neighbours) {
  const places = new Map();
  let rowCount = 0;
  for (const start of neighbours.keys()) {
    if (places.has(start)) continue;
    const farEnd = levelsFrom(start, neighbours).at(-1).at(-1);
    for (const level of levelsFrom(farEnd, neighbours)) {
      for (const [position, region] of level.entries()) {
        places.set(region, placeInRow(rowCount, position, level.length));
      }
      rowCount += 1;
    }
  }
  return { places, rowCount };
}

/** One flow for each pair of regions, in the direction in which it is positive. */
export function netFlows(flows) {
  const signed = flows.map((flow) => {
    const [from, to] = [flow.from_region, flow.to_region].sort();
    return { from, to, mw: from === flow.from_region ? flow.mw : -flow.mw };
  });
  return grouped(signed, ["from", "to"], "mw").map(({ from, to, mw }) =>
    mw > 0 ? { from, to, mw } : { from: to, to: from, mw: -mw },
  );
}

function arrow(tail, head, weight) {
  return {
    x: head.x,
    y: head.y,
    ax: tail.x,
    ay: tail.y,
    axref: "x",
    ayref: "y",
    text: "",
    arrowhead: 2,
    arrowsize: 0.8,
    arrowwidth: 1.5 + 4 * weight,
    arrowcolor: "#7fa9ba",
    standoff: 20,
    startstandoff: 14,
  };
}

function flowLabel(tail, head, mw) {
  return {
    x: 0.45 * tail.x + 0.55 * head.x,
    y: 0.45 * tail.y + 0.55 * head.y,
    text: wholeNumber(mw),
    showarrow: false,
    bgcolor: "#fff",
    font: { size: 11 },
  };
}

function regionColour(region) {
  if (region === "HVDC") return "#8a4b00";
  return region.endsWith("_LV") ? COLOURS[5] : COLOURS[0];
}

function regionBox(region, place) {
  return {
    ...place,
    text: chartText(region),
    showarrow: false,
    bgcolor: regionColour(region),
    font: { color: "#fff", size: 11 },
    borderpad: 4,
  };
}

/** `flows` are as `netFlows` gives them. */
export function regionDiagram(flows) {
  const { places, rowCount } = layOut(neighboursOf(flows));
  const mostMw = Math.max(...valuesOf(flows, "mw"), 1);
  const annotations = [
    ...flows.map(({ from, to, mw }) => arrow(places.get(from), places.get(to), mw / mostMw)),
    ...flows.map(({ from, to, mw }) => flowLabel(places.get(from), places.get(to), mw)),
    ...[...places].map(([region, place]) => regionBox(region, place)),
  ];
  // The diagram is all annotations, but Plotly lays out its axes only for a trace.
  const unseenTrace = { x: [0], y: [0], mode: "markers", opacity: 0, hoverinfo: "skip" };
  const layout = {
    annotations,
    xaxis: { visible: false, range: [0, 1] },
    yaxis: { visible: false, range: [-0.4, rowCount - 0.5] },
  };
  return chart([unseenTrace], layout, { height: 40 + ROW_HEIGHT * rowCount, leastWidth: 32 * places.size });
}
