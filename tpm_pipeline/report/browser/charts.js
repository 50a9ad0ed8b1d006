// Charts. This is the only module that calls plotly.js, which is a classic script and so a global.
import { element } from "./elements.js";

export const COLOURS = ["#1f6f8b", "#e09f1f", "#6a9a58", "#9a5b8f", "#c4553f", "#5a6876"];
export const INK = "#1b2733";
const PATTERNS = ["", "/", ".", "\\", "x", "-", "|", "+"];
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash", "longdashdot"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "triangle-down", "cross"];
const AXIS = { automargin: true, gridcolor: "#edf0f3", zerolinecolor: "#b9c4cd", fixedrange: true };
const MOST_BARS = 15;

const waitingCharts = [];

/** Plotly reads a little HTML in its labels, so every name that it is given must pass through this. */
export function chartText(name) {
  return String(name).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Gives a series a pattern, or a dash and a symbol, so that it is not told from the others by colour alone. */
function withTexture(trace, position) {
  const pick = (options) => options[position % options.length];
  const pattern = { shape: pick(PATTERNS), fillmode: "overlay", size: 6, solidity: 0.25 };
  if (trace.type === "bar") return { ...trace, marker: { pattern, ...trace.marker } };
  if (trace.stackgroup) return { fillpattern: pattern, ...trace };
  if (trace.type && trace.type !== "scatter") return trace;
  return {
    ...trace,
    line: { dash: pick(DASHES), ...trace.line },
    marker: { symbol: pick(SYMBOLS), ...trace.marker },
  };
}

function fullLayout(layout) {
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    colorway: COLOURS,
    margin: { l: 10, r: 10, t: 10, b: 30 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    ...layout,
    xaxis: { ...AXIS, ...layout.xaxis },
    yaxis: { ...AXIS, ...layout.yaxis },
  };
}

/**
 * A place for a chart of Plotly's traces, which `drawCharts` fills once it is in the page and has a width.
 * On a screen narrower than `leastWidth` it scrolls sideways. `onDrawn` is given Plotly's node, to listen to.
 */
export function chart(traces, layout, { height = 340, leastWidth = 0, onDrawn } = {}) {
  const node = element("div", {
    class: "plot",
    role: "img",
    style: `height:${height}px;min-width:${leastWidth}px`,
  });
  waitingCharts.push({ node, traces: traces.map(withTexture), layout: fullLayout(layout), onDrawn });
  return element("div", { class: "scroll", tabindex: leastWidth ? 0 : null }, node);
}

export function drawCharts() {
  for (const { node, traces, layout, onDrawn } of waitingCharts.splice(0)) {
    const title = node.closest(".card")?.querySelector("h3").textContent;
    node.setAttribute("aria-label", title ? `Chart: ${title}` : "Chart");
    Plotly.newPlot(node, traces, layout, { displayModeBar: false, responsive: true });
    onDrawn?.(node);
  }
}

/** Changes a chart that has been drawn. Its traces are taken as they are, with no texture added. */
export function redrawChart(node, traces, layout, config) {
  Plotly.react(node, traces, fullLayout(layout), { displayModeBar: false, responsive: true, ...config });
}

/** Frees the charts in a part of the page that is about to be replaced. */
export function eraseCharts(container) {
  for (const node of container.querySelectorAll(".js-plotly-plot")) Plotly.purge(node);
}

/** A long name would leave no room for the bars. It loses its middle, since names often differ only at the end. */
function shortened(name) {
  const most = innerWidth < 600 ? 20 : 40;
  const letters = [...String(name)];
  if (letters.length <= most) return name;
  return `${letters.slice(0, most - 7).join("")}…${letters.slice(-6).join("")}`;
}

/** An axis of names, from the top down. Traces give it `chartText(name)`, which their hover text shows in full. */
export function nameAxis(names) {
  return {
    type: "category",
    autorange: "reversed",
    showgrid: false,
    tickvals: names.map((_, position) => position),
    ticktext: names.map((name) => `${chartText(shortened(name))} `),
  };
}

function horizontalBars(rows, nameKey, series, { barmode, tickFormat, hoverFormat }) {
  const shown = rows.slice(0, MOST_BARS);
  const names = shown.map((row) => row[nameKey]);
  const traces = series.map(([title, key]) => ({
    type: "bar",
    orientation: "h",
    name: chartText(title),
    y: names.map(chartText),
    x: shown.map((row) => row[key] || 0),
    hovertext: names.map(chartText),
    hovertemplate: `%{hovertext}: %{x:${hoverFormat}}`,
  }));
  const layout = { barmode, xaxis: { tickformat: tickFormat }, yaxis: nameAxis(names) };
  const rowHeight = barmode === "group" ? 10 + 9 * series.length : 25;
  return chart(traces, layout, { height: 80 + shown.length * rowHeight });
}

/** Horizontal bars of money for the first rows. Series are [title, key]; "group" sets them side by side. */
export function barChart(rows, nameKey, series, barmode = "relative") {
  return horizontalBars(rows, nameKey, series, { barmode, tickFormat: "$~s", hoverFormat: "$,.0f" });
}

/** The same for shares, side by side. */
export function shareChart(rows, nameKey, series) {
  return horizontalBars(rows, nameKey, series, { barmode: "group", tickFormat: ".0%", hoverFormat: ".1%" });
}
