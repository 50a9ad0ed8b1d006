// The parts that every view is built from. Text only ever enters the page through text nodes.
const DATA = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#1f6f8b", "#e09f1f", "#6a9a58", "#9a5b8f", "#c4553f", "#5a6876"];
const VIEWS = {};
const state = { period: null, against: null, whole: false, plots: [] };
const unpacked = {};

function all(name) {
  if (!unpacked[name]) {
    const columns = Object.entries(DATA.tables[name] || {}).map(([k, c]) => [k, c.codes ? c.codes.map((i) => c.names[i] ?? null) : c]);
    unpacked[name] = (columns[0]?.[1] || []).map((_, i) => Object.fromEntries(columns.map(([k, c]) => [k, c[i]])));
  }
  return unpacked[name];
}
const rows = (name, period = state.period.name) => all(name).filter((r) => r.measurement_period === period);
const inMonths = (name) => { const months = new Set(rows("coverage").map((r) => r.month)); return all(name).filter((r) => months.has(r.month)); };
const sum = (list, key) => list.reduce((total, r) => total + (r[key] || 0), 0);
const distinct = (list, key) => [...new Set(list.map((r) => r[key]))];
const largest = (list, key) => [...list].sort((a, b) => Math.abs(b[key]) - Math.abs(a[key]));

// One row for each value of the keys, with the other named columns summed.
function grouped(list, keys, ...columns) {
  const groups = new Map();
  for (const r of list) {
    const id = JSON.stringify(keys.map((k) => r[k]));
    if (!groups.has(id)) groups.set(id, Object.fromEntries([...keys.map((k) => [k, r[k]]), ...columns.map((c) => [c, 0])]));
    for (const c of columns) groups.get(id)[c] += r[c] || 0;
  }
  return [...groups.values()];
}

const fixed = (digits) => { const f = new Intl.NumberFormat("en-NZ", { minimumFractionDigits: digits, maximumFractionDigits: digits }); return (x) => f.format(x); };
const whole = fixed(0), one = fixed(1), three = fixed(3);
const money = (x) => (x <= -0.5 ? "−" : "") + "$" + whole(Math.abs(x));
const change = (x) => (x >= 0.5 ? "+" : "") + money(x);
const brief = (x) => (Math.abs(x) >= 1e6 ? (x < 0 ? "−$" : "$") + one(Math.abs(x) / 1e6) + "m" : money(x));
const percent = (x) => (x > 0 && x < 0.0005 ? "<0.1" : one(100 * x)) + "%";
const words = (name) => name.replaceAll("_", " ");
// Plotly reads a little HTML in its labels, so names are escaped for it.
const label = (name) => String(name).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [k, v] of Object.entries(attributes || {})) k.startsWith("on") ? (node[k] = v) : v != null && node.setAttribute(k, v);
  node.append(...children.flat(3).filter((c) => c != null && c !== false));
  return node;
}
const address = (view, name) => "#" + [state.period.name, view, ...(name == null ? [] : [name])].map(encodeURIComponent).join("/");
const link = (view) => (name) => el("a", { href: address(view, name) }, name);
const card = (title, note, ...content) => el("div", { class: "card" }, el("h3", {}, title), note ? el("p", {}, note) : null, content);
const pair = (...cards) => el("div", { class: "pair" }, cards);
const figures = (...items) => el("div", { class: "figures" }, items.map(([value, name]) => el("div", { class: "figure" }, el("b", {}, value), el("span", {}, name))));
const nothing = (step) => el("p", { class: "soft" }, state.period.skipped[step] ? `Not worked out: ${state.period.skipped[step]}.` : "Nothing to show.");

function chooser(title, options, chosen, changed) {
  const select = el("select", { onchange: () => changed(select.value) }, options.map((o) => el("option", { value: o, selected: o === chosen ? "" : null }, o)));
  return el("label", {}, title + " ", select);
}

// A chooser, and below it whatever `draw` makes of the choice.
function choice(title, options, draw) {
  const holder = el("div", {}, draw(options[0]));
  return [chooser(title, options, options[0], (value) => { holder.replaceChildren(el("div", {}, draw(value))); drawPlots(); }), holder];
}

// Columns are [title, key, format, totalled]. It sorts by a click, and a long one can be searched.
function table(list, columns, most = 15) {
  let order = null, sign = 1, limit = state.whole ? 100 : most;
  const numeric = columns.map(([, key]) => list.some((r) => typeof r[key] === "number"));
  const cell = (tag, i, content) => el(tag, { class: numeric[i] ? "number" : null }, content);
  const body = el("tbody"), foot = el("tfoot"), count = el("span", { class: "soft" });
  const more = el("button", { class: "more", onclick: () => { limit = Infinity; fill(); } }, "Show all");
  const search = el("input", { type: "search", placeholder: "Search", "aria-label": "Search the table", oninput: () => fill() });
  function fill() {
    const wanted = search.value.toLowerCase();
    const found = list.filter((r) => !wanted || columns.some(([, key]) => typeof r[key] === "string" && r[key].toLowerCase().includes(wanted)));
    if (order) found.sort((a, b) => sign * ((a[order] ?? "") < (b[order] ?? "") ? 1 : -1));
    body.replaceChildren(...found.slice(0, limit).map((r) => el("tr", {}, columns.map(([, key, format], i) => cell("td", i, r[key] == null ? "" : (format || String)(r[key]))))));
    if (columns.some((c) => c[3])) foot.replaceChildren(el("tr", {}, columns.map(([, key, format, totalled], i) => cell("td", i, totalled ? format(sum(found, key)) : i ? "" : "Total"))));
    more.style.display = found.length > limit ? "" : "none";
    count.textContent = found.length > limit ? `${limit} of ${whole(found.length)} rows` : "";
  }
  fill();
  const head = columns.map(([title, key], i) => cell("th", i, el("button", { onclick: () => { sign = order === key ? -sign : numeric[i] ? 1 : -1; order = key; fill(); } }, title)));
  return el("div", {}, list.length > most ? search : null, el("div", { class: "scroll" }, el("table", {}, el("thead", {}, el("tr", {}, head)), body, foot)), more, count);
}

// Plots are drawn once they are in the page, when their width is known.
function plot(traces, layout, height = 340, leastWidth = 0) {
  const node = el("div", { class: "plot", style: `height:${height}px;min-width:${leastWidth}px` });
  const axis = { automargin: true, gridcolor: "#edf0f3", zerolinecolor: "#b9c4cd", fixedrange: true };
  state.plots.push(() => Plotly.newPlot(node, traces, {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1b2733" }, colorway: COLOURS, margin: { l: 10, r: 10, t: 10, b: 30 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" }, ...layout,
    xaxis: { ...axis, ...layout.xaxis }, yaxis: { ...axis, ...layout.yaxis },
  }, { displayModeBar: false, responsive: true }));
  return el("div", { class: "scroll" }, node);
}
const drawPlots = () => state.plots.splice(0).forEach((draw) => draw());

// Horizontal bars. Series are [title, key].
function bars(list, name, series, barmode = "relative") {
  const shown = list.slice(0, 15).reverse();
  const traces = series.map(([title, key]) => ({ type: "bar", orientation: "h", name: label(title), y: shown.map((r) => label(r[name])), x: shown.map((r) => r[key] || 0), hovertemplate: "%{x:$,.0f}" }));
  const height = 80 + shown.length * (barmode === "group" ? 10 + 9 * series.length : 25);
  return plot(traces, { barmode, xaxis: { tickformat: "$~s" }, yaxis: { type: "category", ticksuffix: " " } }, height);
}

// Rows turned so that each value of `across` is a column, keyed c0, c1, ... Returns the rows and their series.
function spread(list, down, across, value) {
  const names = distinct(list, across), keys = names.map((_, i) => "c" + i);
  return [grouped(list.map((r) => ({ [down]: r[down], [keys[names.indexOf(r[across])]]: r[value] })), [down], ...keys), names.map((n, i) => [n, keys[i]])];
}
