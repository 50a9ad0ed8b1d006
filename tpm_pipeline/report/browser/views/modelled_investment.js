// What a model of an investment adds to the Market model view: gains, new plant, overloads and assumptions.

import { chart, chartText, INK } from "../charts.js";
import { allRows } from "../data.js";
import { card, element } from "../elements.js";
import { inWords, oneDecimal, wholeNumber, yesOrNo } from "../formats.js";
import { distinct, grouped, valuesOf } from "../lists.js";
import { TOTALLED, table } from "../tables.js";
import { ofCase } from "./model_cases.js";

const GAINS = [
  ["Consumers", "consumers_gain"],
  ["Generators", "generators_gain"],
  ["Rentals", "rentals_gain"],
];
const WHOSE = { ours: "Ours", yours: "Yours", book: "The Book's" };

function gainsCard(policy) {
  const years = allRows("model_yearly_gains").filter(
    (row) => row.model === policy.model && row.scenario === policy.scenario,
  );
  if (!years.length) return null;
  const x = valuesOf(years, "year");
  const gains = GAINS.map(([name, key]) => ({ type: "bar", name, x, y: valuesOf(years, key) }));
  const saved = {
    name: "Cost saved",
    x,
    y: valuesOf(years, "cost_saved"),
    mode: "lines+markers",
    line: { color: INK, dash: "solid" },
  };
  const bySeed = {
    name: "Its range over seeds",
    x,
    y: valuesOf(years, "least_cost_saved"),
    mode: "markers",
    marker: { size: 1, color: INK },
    error_y: {
      array: years.map((row) => row.most_cost_saved - row.least_cost_saved),
      arrayminus: years.map(() => 0),
    },
    hoverinfo: "skip",
    showlegend: false,
  };
  const hasSeeds = years.some((row) => row.seeds > 1);
  return card(
    "Who gains from the investment",
    "The factual less the counterfactual in this scenario: each year's mean over the inflow years, " +
      "undiscounted and before prices are capped. The three gains add up to the cost saved" +
      (hasSeeds ? ", whose whiskers are its range over the seeds." : "."),
    chart([...gains, saved, ...(hasSeeds ? [bySeed] : [])], {
      barmode: "relative",
      hovermode: "x unified",
      xaxis: { type: "category" },
      yaxis: { tickformat: "$~s", hoverformat: "$,.0f" },
    }),
  );
}

function buildsCard(policy) {
  const builds = ofCase("model_builds", policy);
  if (!builds.length) return null;
  const technologies = distinct(builds, "technology").map((technology) => {
    const own = builds.filter((row) => row.technology === technology);
    const byYear = grouped(own, ["year"], "built_mw");
    return {
      type: "bar",
      name: chartText(inWords(technology)),
      x: valuesOf(byYear, "year"),
      y: valuesOf(byYear, "built_mw"),
      width: 0.8,
    };
  });
  const columns = [
    ["Plant", "plant"],
    ["Technology", "technology", inWords],
    ["From", "year"],
    ["MW", "built_mw", oneDecimal, TOTALLED],
    ["Committed", "committed", yesOrNo],
  ];
  const inOrder = [...builds].sort((a, b) => a.year - b.year);
  return card(
    "New plant",
    "What the least-cost expansion builds in each year.",
    chart(technologies, {
      barmode: "stack",
      showlegend: true,
      xaxis: { tickformat: "d", dtick: 1 },
      yaxis: { title: { text: "MW" }, hoverformat: ",.1f" },
    }),
    table(inOrder, columns, 8),
  );
}

function assumptionsCard(policy) {
  const assumptions = ofCase("model_assumptions", policy);
  if (!assumptions.length) return null;
  const order = Object.keys(WHOSE);
  const oursFirst = [...assumptions].sort((a, b) => order.indexOf(a.whose) - order.indexOf(b.whose));
  const columns = [
    ["Assumption", "assumption"],
    ["Whose", "whose", (whose) => (whose === "ours" ? element("b", {}, WHOSE.ours) : WHOSE[whose])],
    ["Source", "source"],
  ];
  const ours = assumptions.filter((row) => row.whose === "ours").length;
  return card(
    "Assumptions",
    "Those marked Ours are our defaults, where the Assumptions Book prints nothing.",
    table(oursFirst, columns, Math.max(ours, 10)),
  );
}

function overloadsCard(policy) {
  const overloads = ofCase("model_worst_overloads", policy);
  if (!overloads.length) return null;
  const columns = [
    ["Branch", "branch"],
    ["Local", "local", yesOrNo],
    ["Years", "years"],
    ["Worst year", "year"],
    ["Hours in it", "hours", wholeNumber],
    ["MWh over in it", "overload_mwh", wholeNumber],
    ["Largest flow in it, MW", "worst_mw", wholeNumber],
    ["Limit, MW", "limit_mw", wholeNumber],
  ];
  return card(
    "Branches that would be overloaded",
    "The model does not hold these limits, so consider adding them as constraints. A local branch serves one " +
      "substation alone. These are the worst; the table model_overloads has more.",
    table(overloads, columns, 8),
  );
}

export function investmentCards(policy) {
  return [gainsCard(policy), buildsCard(policy), overloadsCard(policy), assumptionsCard(policy)];
}
