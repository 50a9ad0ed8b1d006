// Assets and regions.
function assetPage(name) {
  const own = (table) => rows(table).filter((r) => r.asset === name), [recovery] = own("asset_recovery"), charges = own("deeper");
  return [
    el("h2", {}, name),
    recovery ? figures([money(recovery.annual_revenue), "annual revenue"], [money(recovery.charged), "charged"], [money(recovery.unrecovered), "unrecovered" + (recovery.reason ? `: ${recovery.reason}` : "")])
      : el("p", { class: "soft" }, "It has no revenue in grid_assets.csv."),
    pair(own("asset_hhi").map((side) => card(`Its ${role(side.direction)}s`, `HHI ${whole(side.hhi)}, factor ${three(side.factor)}: ${side.classification}. The ten largest users with 0.1% or more.`,
      table(largest(own("users").filter((r) => r.direction === side.direction), "mw"), [["Customer", "customer", link("Customers")], ["Mean MW", "mw", three], ["Share", "flow_share", percent]])))),
    charges.length ? card("Who is charged", null, table(largest(charges, "charge"), [["Customer", "customer", link("Customers")], ["Node", "node"], ["As", "direction", role], ["Charge", "charge", money, true]])) : null,
  ];
}

VIEWS["Assets"] = (name) => {
  if (name) return assetPage(name);
  const sides = rows("asset_hhi").map((r) => ({ asset: r.asset, [r.direction]: r.hhi }));
  const assets = largest(grouped([...sides, ...rows("asset_recovery")], ["asset"], "upstream", "downstream", "annual_revenue", "charged", "unrecovered"), "annual_revenue");
  const { hhi_lower = 4000, hhi_upper = 5000 } = state.period.manifest.settings?.deeper_connection || {};
  const priced = assets.filter((r) => r.annual_revenue && (r.upstream || r.downstream)), shown = priced.length ? priced : assets;
  const band = { type: "rect", fillcolor: "#f0b429", opacity: 0.2, line: { width: 0 }, layer: "below" };
  const size = shown.map((r) => 6 + 20 * Math.sqrt(r.annual_revenue / (shown[0].annual_revenue || 1)));
  const axis = (text) => ({ title: { text }, range: [-300, 10500], tickformat: "," });
  return [
    card("Assets by HHI", `In the shaded bands, ${whole(hhi_lower)} to ${whole(hhi_upper)}, an asset is partly a deeper connection; above them, wholly. Larger marks have more revenue.`,
      plot([{ mode: "markers", x: shown.map((r) => r.upstream), y: shown.map((r) => r.downstream), text: shown.map((r) => label(r.asset)), marker: { size, opacity: 0.55 }, hovertemplate: "%{text}<br>generators %{x:,.0f}, loads %{y:,.0f}<extra></extra>" }],
        { xaxis: axis("HHI of generators (upstream)"), yaxis: axis("HHI of loads (downstream)"),
          shapes: [{ ...band, x0: hhi_lower, x1: hhi_upper, yref: "paper", y0: 0, y1: 1 }, { ...band, y0: hhi_lower, y1: hhi_upper, xref: "paper", x0: 0, x1: 1 }] }, 440)),
    card("Every asset", "Choose one to see its users.", table(assets, [["Asset", "asset", link("Assets")], ["Generators' HHI", "upstream", whole], ["Loads' HHI", "downstream", whole],
      ["Revenue", "annual_revenue", money, true], ["Charged", "charged", money, true], ["Unrecovered", "unrecovered", money, true]], 20)),
  ];
};

// Regions as a tree grown from one end of the graph, so that neighbours lie side by side.
function regionDiagram(flows) {
  const neighbours = new Map();
  for (const f of flows) for (const [a, b] of [[f.from_region, f.to_region], [f.to_region, f.from_region]]) neighbours.set(a, (neighbours.get(a) || new Set()).add(b));
  const reach = (root) => { const depth = new Map([[root, 0]]); for (const [a, d] of depth) for (const b of neighbours.get(a)) if (!depth.has(b)) depth.set(b, d + 1); return depth; };
  const at = new Map();
  let top = 0;
  for (const start of neighbours.keys()) {
    if (at.has(start)) continue;
    const depth = reach([...reach(start).keys()].pop()), levels = [];
    for (const [name, d] of depth) (levels[d] ??= []).push(name);
    levels.forEach((level, d) => level.forEach((name, i) => at.set(name, [(i + 0.5) / level.length + (level.length === 1 ? (d % 2 ? 0.04 : -0.04) : 0), top + d + (level.length > 3 ? (i % 2) * 0.3 : 0)])));
    top += levels.length;
  }
  const net = grouped(flows.map((f) => { const [a, b] = [f.from_region, f.to_region].sort(); return { a, b, mw: a === f.from_region ? f.mw : -f.mw }; }), ["a", "b"], "mw");
  const most = Math.max(...net.map((f) => Math.abs(f.mw)), 1), arrows = [], labels = [];
  for (const f of net) {
    const [[ax, ay], [x, y]] = (f.mw > 0 ? [f.a, f.b] : [f.b, f.a]).map((name) => at.get(name));
    arrows.push({ x, y, ax, ay, axref: "x", ayref: "y", text: "", arrowhead: 2, arrowsize: 0.8, arrowwidth: 1.5 + (4 * Math.abs(f.mw)) / most, arrowcolor: "#7fa9ba", standoff: 20, startstandoff: 14 });
    labels.push({ x: 0.45 * ax + 0.55 * x, y: 0.45 * ay + 0.55 * y, text: whole(Math.abs(f.mw)), showarrow: false, bgcolor: "#fff", font: { size: 11 } });
  }
  const boxes = [...at].map(([name, [x, y]]) => ({ x, y, text: label(name), showarrow: false, bgcolor: name === "HVDC" ? "#8a4b00" : name.endsWith("_LV") ? "#5a6876" : COLOURS[0], font: { color: "#fff", size: 11 }, borderpad: 4 }));
  return plot([{ x: [0], y: [0], mode: "markers", opacity: 0, hoverinfo: "skip" }], { annotations: [...arrows, ...labels, ...boxes], xaxis: { visible: false, range: [0, 1] }, yaxis: { visible: false, range: [-0.4, top - 0.5] } }, 40 + 85 * top, 480);
}

function map() {
  const places = new Map(all("places").map((r) => [r.node, r]));
  const parts = [...rows("node_classes"), ...rows("deeper")].filter((r) => places.has(r.node)).map((r) => ({ ...places.get(r.node), charge: r.charge }));
  const points = largest(grouped(parts, ["point_of_connection", "description", "easting_m", "northing_m"], "charge"), "charge");
  if (!points.length) return null;
  return card("Where charges fall", "Points of connection with known coordinates, sized by deeper connection charge.",
    plot([{ mode: "markers", x: points.map((r) => r.easting_m), y: points.map((r) => r.northing_m), hoverinfo: "text", hovertext: points.map((r) => `${label(r.point_of_connection)} ${label(r.description ?? "")}<br>${money(r.charge)}`),
      marker: { size: points.map((r) => 4 + 26 * Math.sqrt(r.charge / (points[0].charge || 1))), opacity: 0.6 } }], { xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" } }, 720));
}

VIEWS["Regions"] = () => {
  const allocations = rows("customer_allocations"), flows = rows("interface_flows");
  if (!allocations.length) return [nothing("regional_npb"), map()];
  const regions = distinct(allocations, "investment_region"), names = largest(grouped(allocations, ["customer"], "allocation"), "allocation").map((r) => r.customer).slice(0, 60);
  const z = names.map(() => regions.map(() => null));
  for (const r of allocations) if (names.includes(r.customer)) z[names.indexOf(r.customer)][regions.indexOf(r.investment_region)] = r.allocation;
  return [
    pair(flows.length ? card("Regions and their interfaces", "Mean net flow, in MW.", regionDiagram(flows)) : null, map()),
    card("Who pays for an investment in each region", "Simple method allocations for up to 60 customers. The contributions behind them are our reconstruction of clause 64(5).",
      plot([{ type: "heatmap", x: regions.map(label), y: names.map(label), z, xgap: 1, ygap: 1, zmin: 0, colorscale: [[0, "#f3f7f9"], [0.15, "#a9cbd8"], [0.5, "#1f6f8b"], [1, "#12303f"]], colorbar: { tickformat: ".0%", thickness: 12, len: 0.6 }, hovertemplate: "%{y} in %{x}: %{z:.1%}<extra></extra>" }],
        { xaxis: { side: "top", type: "category", showgrid: false }, yaxis: { autorange: "reversed", type: "category", showgrid: false, dtick: 1 } }, 110 + 19 * names.length, 220 + 26 * regions.length)),
    REGION_CARDS.map((draw) => draw()),
  ];
};
const REGION_CARDS = [];
