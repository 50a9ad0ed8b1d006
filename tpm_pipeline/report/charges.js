// Who pays, and each customer's page.
function whoPays(period) {
  const parts = [...rows("deeper", period).map((r) => ({ ...r, deeper: r.charge })), ...rows("benefit_based_charges", period).map((r) => ({ ...r, benefit: r.charge }))];
  return grouped(parts, ["customer"], "deeper", "benefit", "charge");
}

// Charges by the keys, with `before` and `moved` from the period that is being compared.
function moved(now, before, keys, ...others) {
  const both = grouped([...now, ...before.map((r) => ({ ...Object.fromEntries(keys.map((k) => [k, r[k]])), before: r.charge }))], keys, "charge", "before", ...others);
  return largest(both.map((r) => ({ ...r, moved: r.charge - r.before })), "charge");
}
const movement = () => (state.against ? [[`In ${state.against}`, "before", money, true], ["Change", "moved", change, true]] : []);

VIEWS["Who pays"] = () => {
  const payers = moved(whoPays(), whoPays(state.against), ["customer"], "deeper", "benefit"), recovery = rows("asset_recovery");
  const left = largest(grouped(recovery.filter((r) => r.reason), ["reason"], "unrecovered"), "unrecovered");
  return [
    figures(
      [brief(sum(payers, "deeper")), "deeper connection charges a year"], [brief(sum(recovery, "unrecovered")), "asset revenue unrecovered"],
      [brief(sum(payers, "benefit")), "benefit-based charges a year"], [whole(payers.filter((r) => r.charge > 0).length), "customers charged"]),
    payers.length ? card("The largest annual charges", null, bars(payers, "customer", [["Deeper connection", "deeper"], ["Benefit-based (simple method)", "benefit"]])) : null,
    card("Every customer", "Choose a customer to see its charges by asset and investment.",
      payers.length ? table(payers, [["Customer", "customer", link("Customers")], ["Deeper connection", "deeper", money, true], ["Benefit-based", "benefit", money, true], ["Total", "charge", money, true], ...movement()]) : null,
      recovery.length ? null : nothing("deeper_connection_charges"), rows("benefit_based_charges").length ? null : nothing("benefit_based_charges")),
    left.length ? card("What is unrecovered, and why", `Of ${money(sum(recovery, "annual_revenue"))} of annual revenue.`, table(left, [["Reason", "reason"], ["Unrecovered", "unrecovered", money, true]])) : null,
  ];
};

VIEWS["Customers"] = (name) => {
  const names = distinct([...largest(whoPays(), "charge"), ...rows("node_customers"), ...whoPays(state.against), ...all("investment_charges")], "customer");
  name ??= names[0];
  const own = (table, period) => rows(table, period).filter((r) => r.customer === name);
  const assets = moved(own("deeper"), own("deeper", state.against), ["asset", "direction"]);
  const investments = moved(own("benefit_based_charges"), own("benefit_based_charges", state.against), ["investment"], "allocation");
  const everything = [...assets, ...investments].map((r) => ({ ...r, what: r.asset ?? r.investment })), byName = grouped(everything, ["what"], "charge", "moved");
  const charges = new Map(grouped(own("deeper"), ["node", "direction"], "charge").map((r) => [r.direction + r.node, r.charge]));
  return [
    el("h2", {}, name), el("p", {}, chooser("Customer", [...names].sort(), name, (value) => (location.hash = address("Customers", value)))),
    figures([brief(sum(everything, "charge")), "deeper connection and simple method, a year"], [brief(sum(assets, "charge")), "deeper connection"], [brief(sum(investments, "charge")), "benefit-based"],
      ...(state.against ? [[change(sum(everything, "moved")), `since ${state.against}`]] : [])),
    everything.length ? pair(card("Largest charges", null, bars(largest(byName, "charge").slice(0, 10), "what", [["Charge", "charge"]])),
      state.against ? card(`Largest changes since ${state.against}`, null, bars(largest(byName, "moved").slice(0, 10), "what", [["Change", "moved"]])) : null) : null,
    card("By asset", "tpm explain prints the working behind any of these.", assets.length ? table(assets, [["Asset", "asset", link("Assets")], ["As", "direction", role], ["Charge", "charge", money, true], ...movement()]) : nothing("deeper_connection_charges")),
    card("By investment", null, investments.length ? table(investments, [["Investment", "investment"], ["Allocation", "allocation", percent], ["Charge", "charge", money, true], ...movement()]) : nothing("benefit_based_charges")),
    card("Its nodes", null, table(own("node_customers").map((r) => ({ ...r, charge: charges.get(r.direction + r.node) || 0 })),
      [["Node", "node"], ["As", "direction", role], ["Share", "share", percent], ["MWh traced", "mwh", whole], ["Deeper connection", "charge", money, true]])),
    CUSTOMER_CARDS.map((draw) => draw(name)),
  ];
};
const CUSTOMER_CARDS = [];
const role = (direction) => (direction === "upstream" ? "generator" : "load");
