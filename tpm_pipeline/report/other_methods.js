// The same grid shared in other ways: other measures of use, and the Irish tariff.
const measureNames = () => distinct(rows("measure_usage"), "measure").sort((a, b) => (b === "gross_and_net") - (a === "gross_and_net"));

// A row for each value of `down`, with a column for each measure, and `range` from its lowest to its highest.
// Where a measure has no row, the cell is `absent`.
function byMeasure(list, down, value, absent = 0) {
  const names = measureNames(), series = names.map((name, i) => [words(name), "m" + i]), found = new Map();
  for (const r of list) {
    if (!found.has(r[down])) found.set(r[down], { [down]: r[down], ...Object.fromEntries(series.map(([, key]) => [key, absent])) });
    found.get(r[down])["m" + names.indexOf(r.measure)] += r[value];
  }
  const cells = (r) => series.map(([, key]) => r[key]).filter((x) => x != null);
  return [largest([...found.values()].map((r) => ({ ...r, range: Math.max(...cells(r)) - Math.min(...cells(r)) })), "range"), series];
}

function chargesByMeasure(list, down, title, view) {
  const [found, series] = byMeasure(list, down, "charge");
  return table(found, [[title, down, link(view)], ...series.map(([name, key]) => [name, key, money, true]), ["Range", "range", money]], 10);
}

function assetsByMeasure(shown) {
  if (shown === "charges") return chargesByMeasure(rows("measure_charges"), "asset", "Asset", "Assets");
  const side = rows("measure_usage").filter((r) => shown.endsWith(role(r.direction) + "s"));
  const [value, absent, format] = shown.startsWith("HHI") ? ["hhi", null, whole] : ["mw", 0, one], [found, series] = byMeasure(side, "asset", value, absent);
  return table(found, [["Asset", "asset", link("Assets")], ...series.map(([name, key]) => [name, key, format]), ["Range", "range", format]], 10);
}

function comparedMeasures() {
  const charges = rows("measure_charges"), [customers, series] = byMeasure(charges, "customer", "charge");
  const sample = state.period.notes.filter((note) => note.startsWith("The minimum power distance")).join(" ");
  return [
    charges.length ? [
      figures(...series.map(([name, key]) => [brief(sum(customers, key)), `charged by ${name}`])),
      card("Deeper connection charges by customer", `The same HHI and charge steps under each measure of use, with the widest range first. ${sample}`,
        bars(customers.slice(0, 8), "customer", series, "group"), chargesByMeasure(charges, "customer", "Customer", "Customers")),
    ] : null,
    card("By asset", `A blank HHI means that the measure finds no use of the asset. ${charges.length ? "" : sample}`,
      choice("Show", [...(charges.length ? ["charges"] : []), "HHI of generators", "HHI of loads", "MW of generators", "MW of loads"], assetsByMeasure)),
  ];
}

function generatorTariffs() {
  const rate = (x) => (x <= -0.005 ? "−$" : "$") + fixed(2)(Math.abs(x));
  const tariffs = largest(rows("generator_tariffs"), "payment").map((r) => ({ ...r, tariff: r.rule ? 0 : r.locational_per_kw + r.postage_stamp_per_kw }));
  if (!tariffs.length) return card("Generators' tariffs by reverse MW-mile", null, nothing("generator_tariffs"));
  const note = `An alternative to the other charges, not an addition. Each kW pays its locational tariff and a postage stamp of ${rate(tariffs[0].postage_stamp_per_kw)} a year.`;
  return card("Generators' tariffs by reverse MW-mile", [note, ...state.period.notes.filter((n) => /^Generators' tariffs|reverse_mw_mile/.test(n))].join(" "),
    table(tariffs, [["Generator", "node"], ["Capacity, MW", "capacity_mw", one, true], ["Locational, a kW", "locational_per_kw", rate], ["In all, a kW", "tariff", rate], ["Payment", "payment", money, true],
      ...(tariffs.some((r) => r.rule) ? [["Pays nothing because", "rule"]] : [])], 10));
}

function irishBills() {
  const kind = (item) => (item.startsWith("capacity_dts") ? "network capacity" : item.startsWith("trip_") ? "trips" : words(item));
  const lines = all("irish_bills").map((r) => ({ ...r, item: kind(r.item) })), months = distinct(all("irish_months"), "month");
  const [accounts, series] = spread(lines, "account", "item", "amount"), billed = accounts.map((r) => ({ ...r, amount: series.reduce((total, [, key]) => total + r[key], 0) }));
  return card("Bills under the Irish tariff", `All that was billed (${[...new Set([months[0], months.at(-1)])].join(" to ")}), whichever period is chosen. In the rates' currency: 2002's are in euros.`,
    table(largest(billed, "amount"), [["Account", "account"], ...series.map(([name, key]) => [name, key, whole, true]), ["Total", "amount", whole, true]], 10));
}

VIEWS["Other methods"] = () => [
  rows("measure_usage").length ? comparedMeasures() : el("p", { class: "soft" }, "To compare measures of use, name them under [comparison] in tpm.toml."),
  generatorTariffs(), all("irish_bills").length ? irishBills() : null,
];
VIEWS["Other methods"].when = () => rows("measure_usage").length || rows("generator_tariffs").length || all("irish_bills").length;

CUSTOMER_CARDS.push((name) => {
  const own = rows("measure_charges").filter((r) => r.customer === name);
  return own.length ? card("By measure of use", "Its deeper connection charges under each.", chargesByMeasure(own, "asset", "Asset", "Assets")) : null;
});
