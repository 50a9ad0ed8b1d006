// The same grid shared in other ways: other measures of use, and the Irish tariff.

import { allRows, periodRows } from "../data.js";
import { card, notWorkedOut } from "../elements.js";
import { inWords, money, moneyAndCents, monthSpan, oneDecimal, wholeNumber } from "../formats.js";
import { distinct, largestFirst, pivot } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";
import { measureCards } from "./measures.js";

function generatorTariffsCard() {
  const title = "Generators' tariffs by reverse MW-mile";
  // A generator with a `rule` is one that the rule lets off.
  const tariffs = largestFirst(periodRows("generator_tariffs"), "payment").map((row) => ({
    ...row,
    tariff: row.rule ? 0 : row.locational_per_kw + row.postage_stamp_per_kw,
  }));
  if (!tariffs.length) return card(title, null, notWorkedOut("generator_tariffs"));
  const notes = [
    "An alternative to the other charges, not an addition.",
    `Each kW pays its locational tariff and a postage stamp of ${moneyAndCents(tariffs[0].postage_stamp_per_kw)} a year.`,
    ...state.period.notes.filter(
      (note) => note.startsWith("Generators' tariffs") || note.includes("reverse_mw_mile"),
    ),
  ];
  const columns = [
    ["Generator", "node"],
    ["Capacity, MW", "capacity_mw", oneDecimal, TOTALLED],
    ["Locational, a kW", "locational_per_kw", moneyAndCents],
    ["In all, a kW", "tariff", moneyAndCents],
    ["Payment", "payment", money, TOTALLED],
  ];
  if (tariffs.some((row) => row.rule)) columns.push(["Pays nothing because", "rule"]);
  return card(title, notes.join(" "), table(tariffs, columns, 10));
}

/** Items of one kind share a column. */
function kindOfItem(item) {
  if (item.startsWith("capacity_dts")) return "network capacity";
  if (item.startsWith("trip_")) return "trips";
  return inWords(item);
}

function irishBillsCard() {
  const lines = allRows("irish_bills").map((row) => ({ ...row, kind: kindOfItem(row.item) }));
  if (!lines.length) return null;
  const [accounts, series] = pivot(lines, "account", "kind", "amount");
  const billed = accounts.map((row) => ({
    ...row,
    amount: series.reduce((total, [, key]) => total + row[key], 0),
  }));
  const span = monthSpan(distinct(allRows("irish_months"), "month"));
  const columns = [
    ["Account", "account"],
    ...series.map(([kind, key]) => [kind, key, wholeNumber, TOTALLED]),
    ["Total", "amount", wholeNumber, TOTALLED],
  ];
  return card(
    "Bills under the Irish tariff",
    `All that was billed (${span}), whichever period is chosen. In the rates' currency: 2002's are in euros.`,
    table(largestFirst(billed, "amount"), columns, 10),
  );
}

function hasOtherMethods() {
  const tables = [periodRows("measure_usage"), periodRows("generator_tariffs"), allRows("irish_bills")];
  return tables.some((rows) => rows.length);
}

export const otherMethodsView = {
  name: "Other methods",
  draw: () => [measureCards(), generatorTariffsCard(), irishBillsCard()],
  isShown: hasOtherMethods,
};
