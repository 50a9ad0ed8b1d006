// Why charges changed between periods, pricing years, capacity years or scenarios.
import { goTo, linkTo } from "../address.js";
import { barChart } from "../charts.js";
import { chooser, chooserWithPanel } from "../choosers.js";
import { allRows, DATA } from "../data.js";
import { card, element, softNote, subheading, warning } from "../elements.js";
import { moneyAndCents } from "../formats.js";
import { distinct } from "../lists.js";
import { state } from "../state.js";
import { TOTALLED, table } from "../tables.js";

/** Those of the whole study, and those within the period that is showing. */
function changesShown() {
  return DATA.bills.changes
    .map((change, position) => ({ ...change, position, sides: `${change.before} to ${change.after}` }))
    .filter((change) => change.period == null || change.period === state.period.name);
}

function rowsOf(change) {
  return allRows("causes").filter((row) => row.position === change.position);
}

function seriesOf(change) {
  return change.causes.map((cause) => [cause[0].toUpperCase() + cause.slice(1), cause]);
}

function amountColumns(change, totalled) {
  const columns = [["Before", "before"], ...seriesOf(change), ["Change", "change"], ["After", "after"]];
  return columns.map(([title, key]) => [title, key, moneyAndCents, totalled]);
}

function changeCard(change) {
  const rows = rowsOf(change);
  const columns = [["Customer", "customer", linkTo("Customers")], ...amountColumns(change, TOTALLED)];
  return card(
    `${change.title}, ${change.sides}`,
    rows.length ? change.order : null,
    change.notes.map((note) => warning(note)),
    rows.length
      ? [barChart(rows.slice(0, 10), "customer", seriesOf(change)), table(rows, columns, 10)]
      : null,
    rows.length || change.notes.length ? null : softNote("Nobody is charged in either."),
  );
}

function drawChanges(between) {
  const kinds = distinct(changesShown(), "between");
  const chosen = kinds.includes(between) ? between : kinds[0];
  const changes = changesShown().filter((change) => change.between === chosen);
  const cards = (sides) => changes.filter((change) => change.sides === sides).map(changeCard);
  const latestFirst = distinct(changes, "sides").reverse();
  if (state.wholeReport) return cards(latestFirst[0]);
  return [
    element(
      "p",
      {},
      chooser("Between", kinds, chosen, (kind) => goTo("Changes", kind)),
    ),
    element("div", { class: "spaced" }, chooserWithPanel("From", latestFirst, cards)),
  ];
}

/** For a customer's page: a table for each kind of charge and comparison, with a row for each pair. */
export function customerChangesCard(customer) {
  const bearsOnPeriod = (change) =>
    change.between !== "periods" || [change.before, change.after].includes(state.period.name);
  const changes = changesShown()
    .filter(bearsOnPeriod)
    .map((change) => ({ ...change, heading: `${change.title}, between ${change.between}` }));
  const sections = distinct(changes, "heading").flatMap((heading) => {
    const alike = changes.filter((change) => change.heading === heading);
    const rows = alike.flatMap((change) =>
      rowsOf(change)
        .filter((row) => row.customer === customer)
        .map((row) => ({ ...row, sides: change.sides })),
    );
    const notes = alike.flatMap((change) => change.notes.map((note) => warning(`${change.sides}: ${note}`)));
    if (!rows.length && !notes.length) return [];
    const figures = [
      softNote(alike[0].order),
      table(rows, [["From", "sides"], ...amountColumns(alike[0])], 5),
    ];
    return [subheading(heading), notes, rows.length ? figures : null];
  });
  return sections.length ? card("Why its charges changed", null, sections) : null;
}

export const changesView = {
  name: "Changes",
  draw: drawChanges,
  isShown: () => changesShown().length > 0,
  needsPeriod: false,
};
