// The map as a few Plotly traces: one for each class of line, and one for each kind of mark.
// A `frame` is the part that is showing: its centre `x` and `y`, `unitsPerPixel`, and `width` and `height` in pixels.
import { chartText, INK } from "../charts.js";
import { allRows } from "../data.js";
import { distinct, valuesOf } from "../lists.js";

const HIGHLIGHT = "#ffd43b";
// Sizes in pixels.
const LANE_WIDTH = 7;
const NARROW_LANE_WIDTH = 3;
const ROOM_FOR_TRANSFORMERS = 32;
const FAN_LENGTH = 14;
const TARGET_SPACING = 8;

function isInFrame({ x, y }, frame) {
  const reach = frame.unitsPerPixel / 2;
  return Math.abs(x - frame.x) <= reach * frame.width && Math.abs(y - frame.y) <= reach * frame.height;
}

/** A line's four corners. Parallel circuits fan out from their sites, each into its own lane. */
function route({ from, to, lane, lanes }, frame) {
  const [east, north] = [to.x - from.x, to.y - from.y];
  const length = Math.hypot(east, north) || 1;
  const laneWidth = frame.isClose ? LANE_WIDTH : NARROW_LANE_WIDTH;
  const aside = ((lane - (lanes - 1) / 2) * laneWidth * frame.unitsPerPixel) / length;
  const fan = Math.min(0.3, (FAN_LENGTH * frame.unitsPerPixel) / length);
  const at = (part) => ({ x: from.x + part * east - aside * north, y: from.y + part * north + aside * east });
  return [from, at(fan), at(1 - fan), to];
}

/** Where a site or a transformer is marked. A site's transformers stand in a ring round it. */
function markPosition(asset, frame) {
  if (asset.kind === "site") return asset.from;
  const radius = (frame.isClose ? Math.max(16, 1.6 * asset.lanes) : 9) * frame.unitsPerPixel;
  const angle = (2 * Math.PI * (asset.lane + 0.5)) / Math.max(asset.lanes, 8);
  return { x: asset.from.x - radius * Math.sin(angle), y: asset.from.y - radius * Math.cos(angle) };
}

function trace(points, attributes) {
  const [x, y] = [valuesOf(points, "x"), valuesOf(points, "y")];
  return { type: "scatter", x, y, hoverinfo: "skip", ...attributes };
}

/** Many lines as one trace, with a gap after each. */
function linesTrace(routes, line, attributes) {
  const points = routes.flatMap((corners) => [...corners, { x: null, y: null }]);
  return trace(points, { mode: "lines", line: { simplify: false, ...line }, ...attributes });
}

function coastTrace() {
  const corners = allRows("map_coast");
  const islands = distinct(corners, "island").map((name) =>
    corners.filter((corner) => corner.island === name),
  );
  const closed = islands.map((island) => [...island, island[0]]);
  return linesTrace(closed, { color: "#c2d0d9", width: 1 }, { fill: "toself", fillcolor: "#fdfdfb" });
}

/** Plotly's own dashes are too long for a short line. The legend draws these too. */
export const DASH_LENGTHS = { solid: [], dash: [6, 3], dot: [2, 3], dashdot: [7, 2, 2, 2] };

function lineTrace(lines, style, frame) {
  const dash = DASH_LENGTHS[style.dash].map((length) => `${length}px`).join(",") || "solid";
  const width = style.width * (frame.isClose ? 1 : 0.75);
  return linesTrace(
    lines.map((line) => route(line, frame)),
    { color: style.colour, width, dash },
  );
}

function lineTraces(lines, colouring, frame) {
  const inLayers = [...colouring.classes].sort((a, b) => a.layer - b.layer);
  return inLayers.map((style) =>
    lineTrace(
      lines.filter((line) => colouring.classOf(line) === style),
      style,
      frame,
    ),
  );
}

/** A site without coordinates of its own is hollow, unless the whole map is a schematic. */
function marksTrace(marks, { colouring, isSchematic }, frame) {
  const styles = marks.map(colouring.classOf);
  const isHollow = marks.map(
    (mark) => mark.kind === "site" && !isSchematic && mark.from.placed_by !== "coordinates",
  );
  function sizeOf(mark, { size }) {
    if (mark.kind === "transformer") return Math.min(Math.max(size, 5), 8);
    return frame.isClose ? size + 3 : 0.85 * size;
  }
  const marker = {
    symbol: valuesOf(styles, "symbol"),
    size: marks.map((mark, position) => sizeOf(mark, styles[position])),
    color: styles.map((style, position) => (isHollow[position] ? "#fff" : style.colour)),
    line: {
      color: styles.map((style, position) => (isHollow[position] ? style.colour : "#fff")),
      width: isHollow.map((hollow) => (hollow ? 1.3 : 0.6)),
    },
    opacity: 1,
  };
  return trace(
    marks.map((mark) => markPosition(mark, frame)),
    { mode: "markers", marker },
  );
}

/** The chosen asset again, over a halo, so that nothing that crosses it can hide it. */
function chosenTraces(scene, frame) {
  const { chosen, colouring } = scene;
  if (!chosen) return [];
  if (chosen.kind === "line") {
    const routes = [route(chosen, frame)];
    return [
      linesTrace(routes, { color: INK, width: 10 }),
      linesTrace(routes, { color: HIGHLIGHT, width: 8 }),
      lineTrace([chosen], colouring.classOf(chosen), frame),
    ];
  }
  const halo = {
    color: HIGHLIGHT,
    size: chosen.kind === "site" ? 22 : 16,
    line: { color: INK, width: 1 },
  };
  return [
    trace([markPosition(chosen, frame)], { mode: "markers", marker: halo }),
    marksTrace([chosen], scene, frame),
  ];
}

/** The names of as many sites as have room: those of the choice first, and then the busiest. */
function namesTrace(sites, { chosen, ownSites }, frame) {
  const isOfChoice = (site) => site.from === chosen?.from || site.from === chosen?.to;
  const inOrder = [...sites].sort(
    (a, b) =>
      isOfChoice(b) - isOfChoice(a) ||
      ownSites.has(b.name) - ownSites.has(a.name) ||
      (b.mw ?? 0) - (a.mw ?? 0),
  );
  const [across, down] = (frame.isClose ? [42, 18] : [64, 36]).map((pixels) => pixels * frame.unitsPerPixel);
  const named = [];
  for (const site of inOrder) {
    const isCrowding = ({ from }) =>
      Math.abs(from.x - site.from.x) < across && Math.abs(from.y - site.from.y) < down;
    const isJunction = site.name.startsWith("junction on ");
    if (!isJunction && !named.some(isCrowding)) named.push(site);
  }
  return trace(valuesOf(named, "from"), {
    mode: "text",
    text: named.map((site) => `\u00a0\u00a0${chartText(site.name)}`),
    textposition: "top right",
    textfont: { size: 11, color: INK, shadow: "0 0 2px #fff, 0 0 2px #fff, 0 0 3px #fff" },
  });
}

/** Points along a line's own lane, since Plotly finds the nearest point and not the nearest line. */
function targetsAlong(line, frame) {
  const [, start, end] = route(line, frame);
  const [east, north] = [end.x - start.x, end.y - start.y];
  const count = Math.ceil(Math.hypot(east, north) / frame.unitsPerPixel / TARGET_SPACING) || 1;
  // Close up, a line can be thousands of frames long, so only the steps near the frame's centre are taken.
  const nearest =
    (count * ((frame.x - start.x) * east + (frame.y - start.y) * north)) / (east ** 2 + north ** 2);
  const reach = Math.hypot(frame.width, frame.height) / 2 / TARGET_SPACING + 1;
  const targets = [];
  for (let step = Math.max(0, Math.floor(nearest - reach)); step < Math.min(count, nearest + reach); step++) {
    const part = (step + 0.5) / count;
    targets.push({ x: start.x + part * east, y: start.y + part * north, asset: line });
  }
  return targets;
}

/** The only trace that answers the pointer. It draws nothing, and each point's `customdata` is an asset's name. */
function targetsTrace(lines, marks, describe, frame) {
  const targets = [
    ...lines.flatMap((line) => targetsAlong(line, frame)),
    ...marks.map((mark) => ({ ...markPosition(mark, frame), asset: mark })),
  ].filter((target) => isInFrame(target, frame));
  const texts = new Map(
    [...lines, ...marks].map((asset) => [asset, describe(asset).map(chartText).join("<br>")]),
  );
  return trace(targets, {
    mode: "none",
    hoverinfo: "text",
    hovertext: targets.map((target) => texts.get(target.asset)),
    customdata: targets.map((target) => target.asset.name),
  });
}

/**
 * A scene has the `assets`, their `colouring`, the `chosen` asset, the chosen customer's `ownSites`,
 * `isSchematic`, and `describe(asset)`, which gives the lines of text to show under the pointer.
 */
export function mapTraces(scene, frame) {
  const { assets, colouring, chosen, ownSites } = scene;
  const ofKind = (kind) => assets.filter((asset) => asset.kind === kind);
  const lines = ofKind("line");
  const sites = ofKind("site").sort((a, b) => colouring.classOf(a).layer - colouring.classOf(b).layer);
  // Transformers are drawn only where they would bury no other site, unless they are part of the choice.
  const hasRoom = (site) => frame.isClose && site.clearance >= ROOM_FOR_TRANSFORMERS * frame.unitsPerPixel;
  const isOfChosenSite = (asset) => chosen?.kind !== "line" && asset.from === chosen?.from;
  const transformers = ofKind("transformer").filter(
    (asset) =>
      isInFrame(asset.from, frame) &&
      (hasRoom(asset.from) || isOfChosenSite(asset) || colouring.classOf(asset).alwaysShown),
  );
  const stalks = transformers.map((asset) => [asset.from, markPosition(asset, frame)]);
  const rings = {
    symbol: "circle-open",
    size: frame.isClose ? 22 : 16,
    color: INK,
    line: { width: 1.5 },
  };
  const marks = [...transformers, ...sites];
  return [
    coastTrace(),
    linesTrace(stalks, { color: "#a3adb6", width: 0.7 }),
    ...lineTraces(lines, colouring, frame),
    marksTrace(marks, scene, frame),
    ...chosenTraces(scene, frame),
    trace(
      valuesOf(
        sites.filter((site) => ownSites.has(site.name)),
        "from",
      ),
      { mode: "markers", marker: rings },
    ),
    namesTrace(
      sites.filter((site) => isInFrame(site.from, frame)),
      scene,
      frame,
    ),
    targetsTrace(lines, marks, scene.describe, frame),
  ];
}
