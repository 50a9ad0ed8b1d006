// The same grid shared in other ways: other measures of use, and the Irish tariff.

import { linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { chooserWithPanel } from "../choosers.js";
import { allRows, periodRows } from "../data.js";
import { card, element, figures, notWorkedOut } from "../elements.js";
import { briefMoney, decimals, inWords, money, oneDecimal, role, wholeNumber } from "../formats.js";
import { distinct, largestFirst, pivot, sum } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";

const measureNames = () =>
  distinct(periodRows("measure_usage"), "measure").sort(
    (a, b) => (b === "gross_and_net") - (a === "gross_and_net"),
  );

// A row for each value of `down`, with a column for each measure, and `range` from its lowest to its highest.
// Where a measure has no row, the cell is `absent`.
function byMeasure(list, down, value, absent = 0) {
  const names = measureNames(),
    series = names.map((name, i) => [inWords(name), `m${i}`]),
    found = new Map();
  for (const r of list) {
    if (!found.has(r[down]))
      found.set(r[down], { [down]: r[down], ...Object.fromEntries(series.map(([, key]) => [key, absent])) });
    found.get(r[down])[`m${names.indexOf(r.measure)}`] += r[value];
  }
  const cells = (r) => series.map(([, key]) => r[key]).filter((x) => x != null);
  return [
    largestFirst(
      [...found.values()].map((r) => ({ ...r, range: Math.max(...cells(r)) - Math.min(...cells(r)) })),
      "range",
    ),
    series,
  ];
}

function chargesByMeasure(list, down, title, view) {
  const [found, series] = byMeasure(list, down, "charge");
  return table(
    found,
    [
      [title, down, linkTo(view)],
      ...series.map(([name, key]) => [name, key, money, TOTALLED]),
      ["Range", "range", money],
    ],
    10,
  );
}

function assetsByMeasure(shown) {
  if (shown === "charges") return chargesByMeasure(periodRows("measure_charges"), "asset", "Asset", "Assets");
  const side = periodRows("measure_usage").filter((r) => shown.endsWith(`${role(r.direction)}s`));
  const [value, absent, format] = shown.startsWith("HHI")
      ? ["hhi", null, wholeNumber]
      : ["mw", 0, oneDecimal],
    [found, series] = byMeasure(side, "asset", value, absent);
  return table(
    found,
    [
      ["Asset", "asset", linkTo("Assets")],
      ...series.map(([name, key]) => [name, key, format]),
      ["Range", "range", format],
    ],
    10,
  );
}

function comparedMeasures() {
  const charges = periodRows("measure_charges"),
    [customers, series] = byMeasure(charges, "customer", "charge");
  const sample = state.period.notes.filter((note) => note.startsWith("The minimum power distance")).join(" ");
  return [
    charges.length
      ? [
          figures(...series.map(([name, key]) => [briefMoney(sum(customers, key)), `charged by ${name}`])),
          card(
            "Deeper connection charges by customer",
            `The same HHI and charge steps under each measure of use, with the widest range first. ${sample}`,
            barChart(customers.slice(0, 8), "customer", series, "group"),
            chargesByMeasure(charges, "customer", "Customer", "Customers"),
          ),
        ]
      : null,
    card(
      "By asset",
      `A blank HHI means that the measure finds no use of the asset. ${charges.length ? "" : sample}`,
      chooserWithPanel(
        "Show",
        [
          ...(charges.length ? ["charges"] : []),
          "HHI of generators",
          "HHI of loads",
          "MW of generators",
          "MW of loads",
        ],
        assetsByMeasure,
      ),
    ),
  ];
}

function generatorTariffs() {
  const rate = (x) => (x <= -0.005 ? "−$" : "$") + decimals(2)(Math.abs(x));
  const tariffs = largestFirst(periodRows("generator_tariffs"), "payment").map((r) => ({
    ...r,
    tariff: r.rule ? 0 : r.locational_per_kw + r.postage_stamp_per_kw,
  }));
  if (!tariffs.length)
    return card("Generators' tariffs by reverse MW-mile", null, notWorkedOut("generator_tariffs"));
  const note = `An alternative to the other charges, not an addition. Each kW pays its locational tariff and a postage stamp of ${rate(tariffs[0].postage_stamp_per_kw)} a year.`;
  return card(
    "Generators' tariffs by reverse MW-mile",
    [note, ...state.period.notes.filter((n) => /^Generators' tariffs|reverse_mw_mile/.test(n))].join(" "),
    table(
      tariffs,
      [
        ["Generator", "node"],
        ["Capacity, MW", "capacity_mw", oneDecimal, TOTALLED],
        ["Locational, a kW", "locational_per_kw", rate],
        ["In all, a kW", "tariff", rate],
        ["Payment", "payment", money, TOTALLED],
        ...(tariffs.some((r) => r.rule) ? [["Pays nothing because", "rule"]] : []),
      ],
      10,
    ),
  );
}

function irishBills() {
  const kind = (item) =>
    item.startsWith("capacity_dts") ? "network capacity" : item.startsWith("trip_") ? "trips" : inWords(item);
  const lines = allRows("irish_bills").map((r) => ({ ...r, item: kind(r.item) })),
    months = distinct(allRows("irish_months"), "month");
  const [accounts, series] = pivot(lines, "account", "item", "amount"),
    billed = accounts.map((r) => ({ ...r, amount: series.reduce((total, [, key]) => total + r[key], 0) }));
  return card(
    "Bills under the Irish tariff",
    `All that was billed (${[...new Set([months[0], months.at(-1)])].join(" to ")}), whichever period is chosen. In the rates' currency: 2002's are in euros.`,
    table(
      largestFirst(billed, "amount"),
      [
        ["Account", "account"],
        ...series.map(([name, key]) => [name, key, wholeNumber, TOTALLED]),
        ["Total", "amount", wholeNumber, TOTALLED],
      ],
      10,
    ),
  );
}

function drawOtherMethods() {
  return [
    periodRows("measure_usage").length
      ? comparedMeasures()
      : element(
          "p",
          { class: "soft" },
          "To compare measures of use, name them under [comparison] in tpm.toml.",
        ),
    generatorTariffs(),
    allRows("irish_bills").length ? irishBills() : null,
  ];
}

export const otherMethodsView = {
  name: "Other methods",
  draw: drawOtherMethods,
  isShown: () =>
    periodRows("measure_usage").length ||
    periodRows("generator_tariffs").length ||
    allRows("irish_bills").length,
};

export function customerMeasuresCard(name) {
  const own = periodRows("measure_charges").filter((r) => r.customer === name);
  return own.length
    ? card(
        "By measure of use",
        "Its deeper connection charges under each.",
        chargesByMeasure(own, "asset", "Asset", "Assets"),
      )
    : null;
}
