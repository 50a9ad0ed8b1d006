// Market models: storage and prices over the inflow sequences, water values, and how training went.

import { address } from "../address.js";
import { COLOURS, chart } from "../charts.js";
import { chooser, chooserWithPanel } from "../choosers.js";
import { allRows } from "../data.js";
import { card, element, figures, pair, softNote, warning } from "../elements.js";
import { briefMoney, money, oneDecimal, percent, wholeNumber } from "../formats.js";
import { distinct, grouped, largestFirst, sum, valuesOf } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";
import { CASE_KEYS, caseName, ofCase } from "./model_cases.js";
import { investmentCards } from "./modelled_investment.js";

const FAN_BANDS = [
  { name: "All sequences", low: "p0", high: "p100", colour: "rgba(31, 111, 139, 0.10)" },
  { name: "5% to 95%", low: "p5", high: "p95", colour: "rgba(31, 111, 139, 0.18)" },
  { name: "25% to 75%", low: "p25", high: "p75", colour: "rgba(31, 111, 139, 0.30)" },
];
// In the order in which they are stacked.
const PLANT_COLOURS = {
  fixed: COLOURS[5],
  intermittent: COLOURS[2],
  hydro: COLOURS[0],
  thermal: COLOURS[1],
  battery: COLOURS[3],
};
const ALL_LAKES = "All lakes";
const ORDINARY_PRICE = 500;

const weekName = (row) => `Week ${row.week} of ${row.year}`;
const weekStart = (row) => new Date(Date.UTC(row.year, 0, 7 * row.week - 6)).toISOString().slice(0, 10);
const inGwh = (mwh) => (mwh > 0 && mwh < 50 ? "<0.1" : oneDecimal(mwh / 1000));
const lineMode = (list) => (list.length > 1 ? "lines" : "markers");

// Shortage prices flatten everything else, so a chart that has any can be cut off above the ordinary ones.
function withPriceAxis(prices, draw) {
  if (prices.every((price) => price <= ORDINARY_PRICE)) return draw(undefined);
  const options = ["Whole range", `Up to $${ORDINARY_PRICE}`];
  return chooserWithPanel("Axis", options, (option) =>
    draw(option === options[0] ? undefined : [0, ORDINARY_PRICE]),
  );
}

function timeLayout(unit, range) {
  return {
    hovermode: "x unified",
    xaxis: { type: "date", hoverformat: "Stage from %-d %b %Y" },
    yaxis: { title: { text: unit }, range, rangemode: "tozero", tickformat: ",~f", hoverformat: ",.1f" },
  };
}

function fanPlot(stages, unit, range) {
  const x = stages.map(weekStart);
  const edge = { x, mode: "lines", line: { width: 0 } };
  const bands = FAN_BANDS.flatMap((band) => [
    { ...edge, y: valuesOf(stages, band.low), legendgroup: band.name, showlegend: false, hoverinfo: "skip" },
    {
      ...edge,
      y: valuesOf(stages, band.high),
      name: band.name,
      legendgroup: band.name,
      fill: "tonexty",
      fillcolor: band.colour,
      customdata: valuesOf(stages, band.low),
      hovertemplate: "%{customdata:,.1f} to %{y:,.1f}",
    },
  ]);
  const line = (name, key, style) => ({
    x,
    y: valuesOf(stages, key),
    name,
    mode: lineMode(stages),
    line: style,
  });
  const median = line("Median", "p50", { color: COLOURS[0], width: 2.5, dash: "solid" });
  const mean = line("Mean", "mean", { color: COLOURS[4], width: 1.5, dash: "dot" });
  return chart([...bands, median, mean], timeLayout(unit, range));
}

function storageCard(policy) {
  const total = ofCase("model_storage_fans", policy);
  const lakes = ofCase("model_lake_fans", policy);
  if (!total.length) return null;
  const draw = (name) =>
    fanPlot(name === ALL_LAKES ? total : lakes.filter((row) => row.lake === name), "GWh");
  return card(
    "Storage",
    "At each stage's end. Below zero is contingent storage." +
      (distinct(lakes, "stage").length < total.length
        ? " A single lake is shown for the first years only."
        : ""),
    chooserWithPanel("Lake", [ALL_LAKES, ...distinct(lakes, "lake")], draw),
  );
}

function priceCard(policy) {
  const prices = ofCase("model_price_fans", policy);
  const draw = (zone) => {
    const stages = prices.filter((row) => row.zone === zone);
    return withPriceAxis(valuesOf(stages, "p100"), (range) => fanPlot(stages, "$/MWh", range));
  };
  return card(
    "Prices",
    "Each stage's mean over its hours, with shortage prices uncapped.",
    chooserWithPanel("Zone", distinct(prices, "zone"), draw),
  );
}

function waterValueCard(policy) {
  const points = ofCase("model_water_value_curves", policy);
  if (!points.length) return null;
  const curves = distinct(points, "stage").map((stage) => {
    const curve = points.filter((row) => row.stage === stage);
    return {
      name: weekName(curve[0]),
      x: valuesOf(curve, "stored_gwh"),
      y: valuesOf(curve, "value_per_mwh"),
      mode: "lines",
      hovertemplate: "%{y:$,.2f}/MWh at %{x:,.0f} GWh",
    };
  });
  const draw = (range) =>
    chart(curves, {
      xaxis: { title: { text: "GWh stored at the stage's end" }, tickformat: ",~f" },
      yaxis: { title: { text: "$/MWh" }, range, rangemode: "tozero", tickformat: ",~f" },
    });
  return card(
    "Water values",
    "What one more MWh in storage would save, with all lakes equally full. " +
      "A curve is least sure at levels that training seldom reached.",
    withPriceAxis(valuesOf(points, "value_per_mwh"), draw),
  );
}

function convergenceCard(policy) {
  const iterations = ofCase("model_iterations", policy);
  const tested = iterations.filter((row) => row.simulated_cost != null);
  const bound = {
    name: "Lower bound",
    x: valuesOf(iterations, "iteration"),
    y: valuesOf(iterations, "lower_bound"),
    mode: lineMode(iterations),
  };
  const cost = {
    name: "Simulated cost, with its 95% interval",
    x: valuesOf(tested, "iteration"),
    y: valuesOf(tested, "simulated_cost"),
    mode: "markers",
    error_y: {
      array: tested.map((row) => row.simulated_cost_high - row.simulated_cost),
      arrayminus: tested.map((row) => row.simulated_cost - row.simulated_cost_low),
    },
  };
  return card(
    "Convergence",
    `Training stopped because ${policy.stopped_because}. On ${wholeNumber(policy.paths)} inflow paths, ` +
      `the policy costs ${money(policy.simulated_cost)} (95% interval ${money(policy.simulated_cost_low)} ` +
      `to ${money(policy.simulated_cost_high)}). The bound is ${money(policy.lower_bound)}.`,
    chart([bound, cost], {
      xaxis: { title: { text: "Iteration" }, rangemode: "tozero" },
      yaxis: { tickprefix: "$", hoverformat: ",.0f", exponentformat: "B" },
    }),
  );
}

function generationCard(policy, stages) {
  const generation = ofCase("model_mean_generation", policy);
  const hours = new Map(stages.map((row) => [row.stage, row.hours]));
  const kinds = Object.keys(PLANT_COLOURS).filter((kind) => generation.some((row) => row.kind === kind));
  const areas = kinds.map((kind) => {
    const own = generation.filter((row) => row.kind === kind);
    return {
      name: kind,
      x: own.map(weekStart),
      y: own.map((row) => row.mwh / hours.get(row.stage)),
      stackgroup: "generation",
      mode: lineMode(stages),
      line: { color: PLANT_COLOURS[kind], width: 1 },
    };
  });
  const totalMwh = sum(generation, "mwh");
  const byKind = grouped(generation, ["kind"], "mwh").map((row) => ({
    ...row,
    share: totalMwh ? row.mwh / totalMwh : null,
  }));
  return card(
    "Generation",
    "The mean over the sequences. A battery's is what it gave less what it took.",
    chart(areas, timeLayout("MW")),
    table(largestFirst(byKind, "mwh"), [
      ["Kind", "kind"],
      ["GWh over all stages", "mwh", inGwh, TOTALLED],
      ["Share", "share", percent],
    ]),
  );
}

// Spill or shedding: `place` is the title and key of the column that says where.
function lostEnergyCard(title, note, list, place) {
  if (!list.length) return card(title, "None, in any sequence.");
  const columns = [
    place,
    ["Mean GWh", "mean_mwh", inGwh, TOTALLED],
    ["Sequences", "share_of_sequences", percent],
    ["Most GWh", "most_mwh", inGwh],
    ["In", "worst_sequence"],
  ];
  return card(title, note, table(largestFirst(list, "mean_mwh"), columns, 8));
}

function simulationCards(policy, stages) {
  const spill = ofCase("model_mean_spill", policy);
  const shedding = ofCase("model_mean_shedding", policy);
  return [
    pair(storageCard(policy), priceCard(policy)),
    pair(waterValueCard(policy), convergenceCard(policy)),
    generationCard(policy, stages),
    pair(
      lostEnergyCard("Spill", "What the spilt water would have given, over all stages.", spill, [
        "Station",
        "plant",
      ]),
      lostEnergyCard("Shedding", "Demand that was not supplied, over all stages.", shedding, [
        "Zone",
        "zone",
      ]),
    ),
  ];
}

function modelCase(policy) {
  const stages = ofCase("model_stages", policy);
  const headline = [
    [briefMoney(policy.lower_bound), "lower bound on expected cost"],
    [briefMoney(policy.simulated_cost), "the policy's simulated cost"],
    [
      wholeNumber(policy.iterations),
      policy.converged ? "iterations, converged" : "iterations, not converged",
    ],
  ];
  if (!stages.length) {
    const missing = softNote("This policy has no simulation. tpm status says why.");
    return [figures(...headline), missing, convergenceCard(policy)];
  }
  const extent = [
    `${wholeNumber(stages[0].sequences)} × ${wholeNumber(stages.length)}`,
    "inflow sequences × stages",
  ];
  return [figures(...headline, extent), ...investmentCards(policy), ...simulationCards(policy, stages)];
}

function convergenceWarning(policy) {
  if (policy.converged) return null;
  return warning(
    element("b", {}, `The policy of ${caseName(policy)} has not converged: `),
    `${policy.stopped_because}. Do not rely on its figures. Allow it more iterations, and run it again.`,
  );
}

// Each chooser offers only what goes with those before it. A change keeps the later choices where it can.
function caseChoosers(policies, chosen) {
  const titles = ["Model", "Scenario", "Case"];
  return CASE_KEYS.map((key, position) => {
    const agreesOn = (keys) => (policy) => keys.every((other) => policy[other] === chosen[other]);
    const offered = policies.filter(agreesOn(CASE_KEYS.slice(0, position)));
    const choose = (value) => {
      const matching = offered.filter((policy) => policy[key] === value);
      const next = matching.find(agreesOn(CASE_KEYS.slice(position + 1))) ?? matching[0];
      location.hash = address("Market model", caseName(next));
    };
    return [chooser(titles[position], distinct(offered, key), chosen[key], choose), " "];
  });
}

function drawMarketModel(name) {
  const policies = allRows("model_policies");
  if (state.wholeReport) {
    // Every case of an investment would run to dozens of pages, so a model is printed for its first scenario.
    const isPrinted = (policy) =>
      policy.scenario === policies.find((first) => first.model === policy.model).scenario;
    return policies.map((policy) =>
      isPrinted(policy)
        ? element(
            "div",
            {},
            element("h3", {}, caseName(policy)),
            convergenceWarning(policy),
            modelCase(policy),
          )
        : convergenceWarning(policy),
    );
  }
  const chosen = policies.find((policy) => caseName(policy) === name) ?? policies[0];
  return [
    element("p", {}, caseChoosers(policies, chosen)),
    policies.map(convergenceWarning),
    ...modelCase(chosen),
  ];
}

export const marketModelView = {
  name: "Market model",
  draw: drawMarketModel,
  isShown: () => allRows("model_policies").length > 0,
  needsPeriod: false,
};
