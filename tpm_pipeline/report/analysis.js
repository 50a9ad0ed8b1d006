// What would change the deeper connection charge.
const COMPARED = [["Base case", "base_charge", money, true], ["Scenario", "charge", money, true], ["Difference", "difference", change, true]];

function scenario(name) {
  const own = rows("scenario_charges").filter((r) => r.scenario === name), by = (...keys) => largest(grouped(own, keys, "base_charge", "charge", "difference"), "difference");
  const costs = rows("scenario_peak_charges").filter((r) => r.scenario === name);
  return [
    bars(by("customer").slice(0, 10), "customer", [["Difference", "difference"]]),
    costs.length ? table(costs, [["Customer", "customer"], ["Change in peak, MW", "peak_change_mw", one], ["Change in charge", "difference", change], ["A MW a year", "annual_per_mw", money], ["Present value a MW", "present_value_per_mw", money]]) : null,
    table(by("customer_class", "island"), [["Class", "customer_class"], ["Island", "island"], ...COMPARED]),
    table(by("customer"), [["Customer", "customer", link("Customers")], ...COMPARED], 10),
  ];
}

function stability(how) {
  const years = rows("yearly_charges").filter((r) => r.pooled === (how === "pooled by region")), [byCustomer, series] = spread(years, "customer", "capacity_year", "charge");
  const sorted = largest(byCustomer, series.at(-1)[1]), single = series.filter(([year]) => year !== "whole");
  return [
    single.length > 1 ? plot(sorted.slice(0, 6).map((r) => ({ name: label(r.customer), x: single.map(([year]) => year), y: single.map(([, key]) => r[key]), mode: "lines+markers" })), { xaxis: { type: "category" }, yaxis: { tickformat: "$~s", rangemode: "tozero" } }) : null,
    table(sorted, [["Customer", "customer", link("Customers")], ...series.map(([year, key]) => [year === "whole" ? "Whole period" : year, key, money, true])], 10),
  ];
}

VIEWS["What if"] = () => {
  if (!rows("asset_recovery").length) return nothing("deeper_connection_charges");
  const charges = rows("scenario_charges"), names = distinct(charges, "scenario").sort((a, b) => a.startsWith("HHI ") - b.startsWith("HHI "));
  const [byScenario, series] = spread(charges.map((r) => ({ ...r, group: `${r.customer_class}, ${r.island}` })), "scenario", "group", "charge");
  const edges = (measure) => largest(rows("cliff_edges").filter((r) => r.measure === measure), "at_stake");
  return [
    names.length ? [card("Revenue recovered in each scenario", "By customer class and island.", bars(byScenario, "scenario", series)), card("One scenario against the base case", null, choice("Scenario", names, scenario))] : null,
    card("Effective peak charges", "What one more MW of AMD or AMI at a node adds to its owner's charges, short of crossing a threshold.",
      table(largest(rows("peak_charges"), "annual_per_mw"), [["Node", "node"], ["As", "direction", role], ["Peak, MW", "peak_mw", one], ["A MW a year", "annual_per_mw", money], ["Present value a MW", "present_value_per_mw", money]], 10)),
    pair(card("Nodes near the usage threshold", "At stake: what the node pays if it is above the threshold.",
        table(edges("usage_ratio"), [["Node", "node"], ["Asset", "asset", link("Assets")], ["Usage", "value", (x) => fixed(2)(100 * x) + "%"], ["At stake", "at_stake", money]], 10)),
      card("Assets near an HHI threshold", "At stake: charges that move if it were as far on the other side.",
        table(edges("hhi"), [["Asset", "asset", link("Assets")], ["Side", "direction", role], ["HHI", "value", whole], ["At stake", "at_stake", money]], 10))),
    rows("yearly_charges").length ? card("Stability", "Charges had each capacity year been the whole measurement period.", choice("Nodes", ["each by itself", "pooled by region"], stability)) : null,
  ];
};
