// Data quality, and what the figures rest on.
function setAside() {
  return state.period.manifest.set_aside || [];
}

function quality() {
  const coverage = rows("coverage"), traced = sum(coverage, "traced_half_hours"), owners = rows("node_customers");
  const unmapped = largest(grouped(owners.filter((r) => r.customer.startsWith("unmapped:")), ["node"], "mwh"), "mwh");
  const q = { covered: traced / sum(coverage, "half_hours"), forecast: sum(coverage, "forecast_half_hours") / traced, rejected: sum(coverage, "rejected_intervals"), unmapped, unmappedShare: sum(unmapped, "mwh") / sum(owners, "mwh") };
  q.concerns = [q.covered < 0.95 && `only ${percent(q.covered)} of the period's half-hours were traced`, q.forecast > 0.05 && `${percent(q.forecast)} rests on forecasts`,
    setAside().length && `${whole(setAside().length)} market ${setAside().length === 1 ? "file was" : "files were"} set aside as unreadable`,
    q.rejected > 0.01 * traced && `${whole(q.rejected)} intervals were rejected`, q.unmappedShare > 0.01 && `${percent(q.unmappedShare)} of the energy has no customer`].filter(Boolean);
  return q;
}

VIEWS["Data quality"] = () => {
  const q = quality(), months = rows("coverage").map((r) => r.month), days = Array.from({ length: 31 }, (_, i) => i + 1);
  const z = days.map((day) => months.map((m) => (day <= new Date(+m.slice(0, 4), +m.slice(5), 0).getDate() ? 0 : null)));
  for (const r of inMonths("days")) z[r.day - 1][months.indexOf(r.month)] = r.hours;
  const rejected = inMonths("rejected"), tall = months.length > 12, [x, y] = tall ? [months, days] : [days, months];
  return [
    figures([percent(q.covered), "of half-hours traced"], [percent(q.forecast), "rests on forecasts"], [whole(q.rejected), "intervals rejected"], [whole(q.unmapped.length), "nodes without a customer"]),
    card("Coverage calendar", "Hours traced on each day of each month. Pale days have none.",
      plot([{ type: "heatmap", x, y, z, transpose: !tall, zmin: 0, zmax: 23, xgap: 1, ygap: 1, showscale: false, hoverongaps: false, colorscale: [[0, "#f6e3de"], [0.001, "#f0b429"], [1, COLOURS[0]]], hovertemplate: "%{x}, %{y}: %{z} hours<extra></extra>" }],
        { xaxis: { type: "category", showgrid: false, nticks: 16 }, yaxis: { type: "category", autorange: "reversed", showgrid: false, nticks: 12 } }, tall ? 380 : 60 + 26 * months.length)),
    DATA.set_aside.length ? card("Files set aside", "They could not be read. Half-hours that no other file covers count as missing.",
      table(DATA.set_aside, [["File", "path"], ["Left out of", "left_out_of"], ["Why", "reason"]])) : null,
    rejected.length ? card("Rejected intervals", "They weigh nothing. The table intervals has them all.", table(rejected, [["Start", "when"], ["File", "source"], ["Why", "reason"]])) : null,
    q.unmapped.length ? card("Unmapped nodes", "They are charged under the name of their point of connection. Add them to customers.csv.", table(q.unmapped, [["Node", "node"], ["MWh traced", "mwh", whole, true]])) : null,
    state.period.notes.length ? card("Notes from the run", null, table(state.period.notes.map((note) => ({ note })), [["Note", "note"]], 8)) : null,
  ];
};

const ASSUMPTIONS = [
  ["Simple method contributions", "The Assumptions Book cites clause 64(5) without printing it. The formula here is our reconstruction."],
  ["Weighting", "Each trading period weighs half an hour, from the best kind of case that balances. Means divide by traced hours."],
  ["Substations", "Power counts once at a site, and never for more than the node's own MW, unless the settings say otherwise."],
  ["A factor of 0", "That direction's nodes are left out of the denominator, so the other direction pays all. What a factor below 1 leaves is unrecovered."],
  ["Regions", "A bus with no mapped node takes the region of its own site and voltage, or else of the nearest bus at its voltage, and only then of one through a transformer. The HVDC link is never crossed."],
  ["Customers", "A shared node is split by its shares, and one that changes hands by energy. A node without a customer is charged as unmapped."],
];

VIEWS["Provenance"] = () => {
  const { settings = {}, versions = {}, reference_files = {} } = state.period.manifest;
  const flat = (value, path) => (value && typeof value === "object" && !Array.isArray(value) ? Object.entries(value).flatMap(([k, v]) => flat(v, [...path, k])) : value == null ? [] : [{ name: path.join("."), value: JSON.stringify(value) }]);
  const pairs = (list) => list.map(([name, value]) => ({ name, value })), { code, ...libraries } = versions;
  return [
    card("Assumptions that are ours", "Where the published documents are silent.", table(pairs(ASSUMPTIONS), [["On", "name"], ["We assume", "value"]], 30)),
    pair(card("Settings", "As they were when these figures were made.", table(flat(settings, []), [["Setting", "name"], ["Value", "value"]], 40)), card("Versions", null, table(pairs(Object.entries(libraries)), [["Of", "name", words], ["Version", "value"]]))),
    card("Input files", `${whole(state.period.market_file_count)} market files. manifests/${state.period.name}.json lists them all, and tpm reproduce makes the figures again from it.`,
      table(pairs([...Object.entries(reference_files), ...state.period.market_files]), [["File", "name"], ["SHA-256 begins", "value", (hash) => hash.slice(0, 16)]])),
  ];
};
