// What would change the deeper connection charge.

import { linkTo } from "../address.js";
import { barChart, chart, chartText } from "../charts.js";
import { chooserWithPanel } from "../choosers.js";
import { periodRows } from "../data.js";
import { card, notWorkedOut, pair } from "../elements.js";
import { decimals, money, moneyChange, oneDecimal, role, wholeNumber } from "../formats.js";
import { distinct, grouped, largestFirst, pivot } from "../lists.js";
import { TOTALLED, table } from "../tables.js";

const COMPARED = [
  ["Base case", "base_charge", money, TOTALLED],
  ["Scenario", "charge", money, TOTALLED],
  ["Difference", "difference", moneyChange, TOTALLED],
];

function scenario(name) {
  const own = periodRows("scenario_charges").filter((r) => r.scenario === name),
    by = (...keys) => largestFirst(grouped(own, keys, "base_charge", "charge", "difference"), "difference");
  const costs = periodRows("scenario_peak_charges").filter((r) => r.scenario === name);
  return [
    barChart(by("customer").slice(0, 10), "customer", [["Difference", "difference"]]),
    costs.length
      ? table(costs, [
          ["Customer", "customer"],
          ["Change in peak, MW", "peak_change_mw", oneDecimal],
          ["Change in charge", "difference", moneyChange],
          ["A MW a year", "annual_per_mw", money],
          ["Present value a MW", "present_value_per_mw", money],
        ])
      : null,
    table(by("customer_class", "island"), [["Class", "customer_class"], ["Island", "island"], ...COMPARED]),
    table(by("customer"), [["Customer", "customer", linkTo("Customers")], ...COMPARED], 10),
  ];
}

function stability(how) {
  const years = periodRows("yearly_charges").filter((r) => r.pooled === (how === "pooled by region")),
    [byCustomer, series] = pivot(years, "customer", "capacity_year", "charge");
  const sorted = largestFirst(byCustomer, series.at(-1)[1]),
    single = series.filter(([year]) => year !== "whole");
  return [
    single.length > 1
      ? chart(
          sorted.slice(0, 6).map((r) => ({
            name: chartText(r.customer),
            x: single.map(([year]) => year),
            y: single.map(([, key]) => r[key]),
            mode: "lines+markers",
          })),
          { xaxis: { type: "category" }, yaxis: { tickformat: "$~s", rangemode: "tozero" } },
        )
      : null,
    table(
      sorted,
      [
        ["Customer", "customer", linkTo("Customers")],
        ...series.map(([year, key]) => [year === "whole" ? "Whole period" : year, key, money, TOTALLED]),
      ],
      10,
    ),
  ];
}

function drawWhatIf() {
  if (!periodRows("asset_recovery").length) return notWorkedOut("deeper_connection_charges");
  const charges = periodRows("scenario_charges"),
    names = distinct(charges, "scenario").sort((a, b) => a.startsWith("HHI ") - b.startsWith("HHI "));
  const [byScenario, series] = pivot(
    charges.map((r) => ({ ...r, group: `${r.customer_class}, ${r.island}` })),
    "scenario",
    "group",
    "charge",
  );
  const edges = (measure) =>
    largestFirst(
      periodRows("cliff_edges").filter((r) => r.measure === measure),
      "at_stake",
    );
  return [
    names.length
      ? [
          card(
            "Revenue recovered in each scenario",
            "By customer class and island.",
            barChart(byScenario, "scenario", series),
          ),
          card("One scenario against the base case", null, chooserWithPanel("Scenario", names, scenario)),
        ]
      : null,
    card(
      "Effective peak charges",
      "What one more MW of AMD or AMI at a node adds to its owner's charges, short of crossing a threshold.",
      table(
        largestFirst(periodRows("peak_charges"), "annual_per_mw"),
        [
          ["Node", "node"],
          ["As", "direction", role],
          ["Peak, MW", "peak_mw", oneDecimal],
          ["A MW a year", "annual_per_mw", money],
          ["Present value a MW", "present_value_per_mw", money],
        ],
        10,
      ),
    ),
    pair(
      card(
        "Nodes near the usage threshold",
        "At stake: what the node pays if it is above the threshold.",
        table(
          edges("usage_ratio"),
          [
            ["Node", "node"],
            ["Asset", "asset", linkTo("Assets")],
            ["Usage", "value", (x) => `${decimals(2)(100 * x)}%`],
            ["At stake", "at_stake", money],
          ],
          10,
        ),
      ),
      card(
        "Assets near an HHI threshold",
        "At stake: charges that move if it were as far on the other side.",
        table(
          edges("hhi"),
          [
            ["Asset", "asset", linkTo("Assets")],
            ["Side", "direction", role],
            ["HHI", "value", wholeNumber],
            ["At stake", "at_stake", money],
          ],
          10,
        ),
      ),
    ),
    periodRows("yearly_charges").length
      ? card(
          "Stability",
          "Charges had each capacity year been the whole measurement period.",
          chooserWithPanel("Nodes", ["each by itself", "pooled by region"], stability),
        )
      : null,
  ];
}

export const whatIfView = { name: "What if", draw: drawWhatIf };
