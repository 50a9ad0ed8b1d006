// The map's drawing surface: which part is showing, and moving about by pointer, button or key.
import { chart, INK, redrawChart } from "../charts.js";
import { allRows } from "../data.js";
import { element } from "../elements.js";
import { mapTraces } from "./map_traces.js";

const MARGIN_PIXELS = 36;
const ZOOM_STEP = 2;
const MOST_ZOOM = 500;
const CLEAR_PIXELS = 50;
// The map is close enough for transformers once each site has this many square pixels.
const ROOM_FOR_DETAIL = 9000;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** The centre and scale at which the points just fit in the node. */
function viewOf(points, node) {
  const range = (key) => {
    const values = points.map((point) => point[key]);
    return [Math.min(...values), Math.max(...values)];
  };
  const [[west, east], [south, north]] = [range("x"), range("y")];
  const room = (pixels) => Math.max(pixels - 2 * MARGIN_PIXELS, 1);
  const unitsPerPixel = Math.max(
    (east - west) / room(node.clientWidth),
    (north - south) / room(node.clientHeight),
  );
  return { x: (west + east) / 2, y: (south + north) / 2, unitsPerPixel };
}

function layoutOf({ x, y, unitsPerPixel, width, height }) {
  const axis = (centre, pixels) => ({
    range: [centre - (pixels * unitsPerPixel) / 2, centre + (pixels * unitsPerPixel) / 2],
    visible: false,
    fixedrange: false,
    automargin: false,
  });
  return {
    xaxis: axis(x, width),
    yaxis: { ...axis(y, height), scaleanchor: "x" },
    margin: { l: 0, r: 0, t: 0, b: 0 },
    plot_bgcolor: allRows("map_coast").length ? "#e9f1f6" : "#fbfcfd",
    showlegend: false,
    dragmode: "pan",
    hovermode: "closest",
    hoverdistance: 12,
    hoverlabel: { bgcolor: "#fff", bordercolor: "#5a6876", font: { color: INK }, align: "left" },
  };
}

/**
 * Gives the `node` to put in the page, `draw()`, and `zoomTo(assets)`.
 * `currentScene()` says what to draw, `onChoose` is given a clicked asset's name, and `onReady` is called once.
 */
export function mapCanvas(currentScene, onChoose, onReady) {
  const sites = allRows("map_sites");
  let plot = null;
  let view = null;

  /** A grid of national size is shown with the whole coast. */
  function wholeView() {
    const ofSites = viewOf(sites, plot);
    const withCoast = viewOf([...sites, ...allRows("map_coast")], plot);
    const whole = withCoast.unitsPerPixel < 1.5 * ofSites.unitsPerPixel ? withCoast : ofSites;
    return { ...whole, unitsPerPixel: whole.unitsPerPixel || 1 };
  }

  /** The coarsest scale at which there is room for transformers. */
  function closeScale() {
    const roomOfEach = (plot.clientWidth * plot.clientHeight) / sites.length;
    return wholeView().unitsPerPixel * Math.sqrt(roomOfEach / ROOM_FOR_DETAIL);
  }

  function draw() {
    const size = { width: plot.clientWidth, height: plot.clientHeight };
    const frame = { ...view, ...size, isClose: view.unitsPerPixel <= closeScale() };
    redrawChart(plot, mapTraces(currentScene(), frame), layoutOf(frame), {
      scrollZoom: true,
      doubleClick: false,
    });
  }

  function moveTo(change) {
    view = { ...view, ...change };
    draw();
  }

  function zoom(factor) {
    const widest = wholeView().unitsPerPixel;
    moveTo({
      unitsPerPixel: Math.min(Math.max(view.unitsPerPixel / factor, widest / MOST_ZOOM), 2 * widest),
    });
  }

  /** With no assets, it shows the whole grid. */
  function zoomTo(assets) {
    const whole = wholeView();
    if (!assets.length) return moveTo(whole);
    const fitting = viewOf(
      assets.flatMap((asset) => [asset.from, asset.to]),
      plot,
    );
    // One asset is shown near enough for its site to stand clear of the others.
    const clearScale = assets.length === 1 ? assets[0].from.clearance / CLEAR_PIXELS : Infinity;
    const unitsPerPixel = Math.max(1.2 * fitting.unitsPerPixel, Math.min(closeScale() / 2, clearScale));
    return moveTo(unitsPerPixel < whole.unitsPerPixel ? { ...fitting, unitsPerPixel } : whole);
  }

  /** After a drag, a turn of the wheel or a change of size. Lanes and names are spaced in pixels, so are redone. */
  function followPlotly() {
    const [[west, east], [south, north]] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
    moveTo({ x: (west + east) / 2, y: (south + north) / 2, unitsPerPixel: (east - west) / plot.clientWidth });
  }

  function onKey(event) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const step = 80 * view.unitsPerPixel;
    if (event.key in ARROWS) {
      const [east, north] = ARROWS[event.key];
      moveTo({ x: view.x + east * step, y: view.y + north * step });
    } else if (["+", "=", "-"].includes(event.key)) {
      zoom(event.key === "-" ? 1 / ZOOM_STEP : ZOOM_STEP);
    } else {
      return;
    }
    event.preventDefault();
  }

  function onDrawn(node) {
    plot = node;
    plot.on("plotly_click", ({ points }) => onChoose(points[0].customdata));
    plot.on("plotly_relayout", followPlotly);
    onReady();
  }

  const button = (text, name, onclick) =>
    element("button", { "aria-label": name, title: name, onclick }, text);
  const node = element(
    "div",
    {
      class: "map-canvas",
      tabindex: 0,
      role: "group",
      "aria-label": "Map. Arrow keys move it, and plus and minus zoom.",
      onkeydown: onKey,
    },
    chart([], { xaxis: { visible: false }, yaxis: { visible: false } }, { onDrawn }),
    element(
      "div",
      { class: "map-buttons" },
      button("+", "Zoom in", () => zoom(ZOOM_STEP)),
      button("−", "Zoom out", () => zoom(1 / ZOOM_STEP)),
      button("All", "Show all of the grid", () => zoomTo([])),
    ),
  );
  return { node, draw, zoomTo };
}
