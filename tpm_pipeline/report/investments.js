// The investment register, which is the same in every period, and the tests of each period's regions.
const METHOD_NAMES = { simple: "Simple", resiliency: "Resiliency", price_quantity: "Price-quantity", given: "Given" };
const REGISTER_NOTE = "By pricing year, April to March, whichever period is chosen. These are not in the totals for a period, where a low-value investment appears with that period's allocations.";
const pricingYear = (year) => `${year}/${String(year + 1).slice(2)}`;
const verdict = (passed) => (passed ? "yes" : "no");

// Charges with a column for each pricing year.
function byPricingYear(charges, down, title, format) {
  const [list, series] = spread([...charges].sort((a, b) => a.pricing_year - b.pricing_year), down, "pricing_year", "charge");
  return table(largest(list, series.at(-1)[1]), [[title, down, format], ...series.map(([year, key]) => [pricingYear(year), key, money, true])]);
}

// The events that moved some allocations. A starting weight is the starting allocation.
function adjustmentsTable(steps) {
  const signed = (change) => `${change > 0 ? "+" : ""}${(100 * change).toFixed(4)}%`;
  const columns = [
    ["Customer", "customer"],
    ["From", "from_date"],
    ["Event", "event", words],
    ["Change in weight", "weight_change", signed],
    ["Working", "working"],
    ["Source", "source"],
  ];
  return table(steps, columns, 10);
}

// One customer's allocation of each investment from each date, with the events of that day.
function allocationSteps(customer) {
  const allocations = all("investment_allocations");
  const steps = [];
  for (const investment of distinct(allocations.filter((r) => r.customer === customer), "investment")) {
    const history = allocations.filter((r) => r.investment === investment);
    let previous = null;
    for (const day of [...distinct(history, "from_date")].sort()) {
      const allocation = history.find((r) => r.from_date === day && r.customer === customer)?.allocation ?? 0;
      const events = all("investment_adjustments")
        .filter((r) => r.investment === investment && r.from_date === day && r.weight_change)
        .map((r) => `${r.customer}: ${words(r.event).toLowerCase()}`);
      const why = [...(previous === null ? ["Starting allocation"] : []), ...new Set(events)].join("; ");
      if (allocation !== previous) steps.push({ investment, from_date: day, allocation, why });
      previous = allocation;
    }
  }
  return steps;
}

function registered(name) {
  const own = (source) => all(source).filter((r) => r.investment === name), { method, reason } = own("investment_methods")[0];
  const [shares, dates] = spread(own("investment_allocations"), "customer", "from_date", "allocation");
  const steps = own("investment_adjustments");
  const kept = (r) => r.final_group && !r.future, gain = sum(own("investment_groups").filter(kept), "npb");
  const groups = own("investment_groups").map((r) => ({
    ...r, share: kept(r) ? r.npb / gain : null,
    outcome: !r.final_group ? "removed" : r.future ? "future group" : r.final_group === r.group_name ? "kept" : `joins ${r.final_group}`,
  })).sort((a, b) => b.npb - a.npb);
  return [
    el("p", {}, `${METHOD_NAMES[method]}: ${reason}.`),
    el("h3", {}, "Customer groups"),
    table(groups, [["Group", "group_name", words], ["Benefit", "benefit", words], ["NPB", "npb", (x) => (method === "simple" || method === "given" ? three : whole)(x)], ["Allocator", "ira", whole], ["Share", "share", percent], ["Outcome", "outcome", words]], 10),
    el("h3", { style: "margin-top:1em" }, "Allocations"),
    dates.length ? table(largest(shares, dates.at(-1)[1]), [["Customer", "customer"], ...dates.map(([day, key]) => [`From ${day}`, key, percent, true])], 10) : null,
    steps.length ? el("h3", { style: "margin-top:1em" }, "Adjustments") : null,
    steps.length ? el("p", {}, "Allocations are in proportion to weights, which start as the starting allocations. The formulas are our reading.") : null,
    steps.length ? adjustmentsTable(steps) : null,
  ];
}

VIEWS["Investments"] = () => {
  const methods = all("investment_methods"), charges = all("investment_charges");
  return [
    doubtWarnings(),
    card("The register", "The Assumptions Book cites clauses 51, 52, 64 and 83 without printing them, so those formulas are our reading. NPB is in MWh under clause 51 alone and under resiliency, and a share under the simple method.",
      table(methods, [["Investment", "investment"], ["Method", "method", (m) => METHOD_NAMES[m]], ["Why", "reason"]])),
    card("Charges by investment", REGISTER_NOTE, byPricingYear(charges, "investment", "Investment")),
    card("Charges by customer", "tpm explain prints the working behind any of these.", byPricingYear(charges, "customer", "Customer", link("Customers"))),
    card("One investment", null, choice("Investment", distinct(methods, "investment"), registered)),
    howSureCard(),
  ];
};
VIEWS["Investments"].when = () => all("investment_methods").length > 0;

CUSTOMER_CARDS.push((name) => {
  const own = all("investment_charges").filter((r) => r.customer === name);
  return own.length ? card("Investments in the register", REGISTER_NOTE, byPricingYear(own, "investment", "Investment")) : null;
});

CUSTOMER_CARDS.push((name) => {
  const steps = allocationSteps(name);
  const columns = [["Investment", "investment"], ["From", "from_date"], ["Allocation", "allocation", percent], ["Why", "why"]];
  return steps.length ? card("Its allocations through time", null, table(steps, columns, 12)) : null;
});

REGION_CARDS.push(() => {
  const tests = rows("region_tests");
  if (!tests.length) return null;
  return card("Tests of possible boundaries", "What this period's flows would give (Assumptions Book 3.5.1). The charges use the regions that the study names, until you adopt these.",
    table([...tests].sort((a, b) => b.boundary - a.boundary), [["Interface", "interface"], ["Kind", "kind"], ["Mean MW", "mean_mw", one], ["One way", "prevailing_share", percent], ["Prevailing", "prevailing", verdict],
      ["Isolated", "isolated", verdict], ["Injection test, MW", "change_mw", one], ["Boundary", "boundary", verdict], ["Remark", "remark"]], 10));
});

REGION_CARDS.push(() => {
  // An interface with no branch in service was not tested, so it neither agrees nor differs.
  const tests = rows("region_tests").filter((r) => r.book_paragraph).map((r) => ({ ...r, agrees: r.branches ? r.boundary === r.book_boundary : null }));
  if (!tests.length) return null;
  const columns = [["Interface", "interface"], ["Paragraph", "book_paragraph"], ["Prevailing", "prevailing", verdict], ["Book: prevailing", "book_prevailing", verdict],
    ["Isolated", "isolated", verdict], ["Book: isolated", "book_isolated", verdict], ["Boundary", "boundary", verdict], ["Book: boundary", "book_boundary", verdict],
    ["Book: LV basis", "book_basis"], ["Agrees", "agrees", verdict], ["Remark", "remark"]];
  return card("Beside the Assumptions Book's verdicts", "Its tables 4.2.3 to 4.2.5 rest on five years of flows, so a shorter period may well differ. Those that do not agree on the boundary come first.",
    table(tests.sort((a, b) => a.agrees - b.agrees || a.book_paragraph - b.book_paragraph), columns, 15));
});
