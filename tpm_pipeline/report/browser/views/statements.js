// A customer's statement for a pricing year. Each prints on a page of its own.
import { goTo } from "../address.js";
import { chooser, chooserWithPanel } from "../choosers.js";
import { allRows, DATA } from "../data.js";
import { element, softNote } from "../elements.js";
import { moneyAndCents, pricingYear } from "../formats.js";
import { distinct, sum } from "../lists.js";

const EVERY_YEAR = "every year";
const SECTIONS = [
  ["Benefit-based charges", ["benefit_based"]],
  ["Benefit-based charges outside the register (indicative)", ["unregistered"]],
  ["Less rental rebates", ["rental_rebate"]],
  ["Not included", ["connection", "residual"]],
];
const CAVEAT =
  "This is not an invoice, nor a whole bill. A line marked Absent is not worked out, which does not make it zero. " +
  "Rebates follow an outline of the rule in force, and will not match Transpower's payments.";

/** The sum of the lines that have an amount. With none, it is absent too. */
function amountOf(lines) {
  return lines.some((line) => line.amount != null) ? moneyAndCents(sum(lines, "amount")) : "Absent";
}

function row(item, basis, lines, kind) {
  return element(
    "tr",
    { class: kind },
    element("th", { scope: "row" }, item),
    element("td", { class: "basis" }, basis),
    element("td", { class: "number" }, amountOf(lines)),
  );
}

/** What all of a section's lines rest on, such as the months that rebates cover, is said once. */
function section(title, lines) {
  if (!lines.length) return null;
  const hasOneBasis = lines.length > 1 && distinct(lines, "basis").length === 1;
  const across = (tag, attributes, text) =>
    element("tr", {}, element(tag, { colspan: 3, ...attributes }, text));
  return element(
    "tbody",
    {},
    across("th", { scope: "rowgroup" }, title),
    hasOneBasis ? across("td", { class: "basis" }, lines[0].basis) : null,
    lines.map((line) => row(line.item, hasOneBasis ? "" : line.basis, [line])),
    lines.filter((line) => line.amount != null).length > 1 ? row("Subtotal", "", lines, "subtotal") : null,
  );
}

function statement(lines) {
  const { customer, pricing_year: year } = lines[0];
  const headings = [["Item"], ["Basis"], ["Amount", "number"]].map(([title, kind]) =>
    element("th", { scope: "col", class: kind }, title),
  );
  const sections = SECTIONS.map(([title, kinds]) =>
    section(
      title,
      lines.filter((line) => kinds.includes(line.kind)),
    ),
  );
  const net = element("tbody", {}, row("Net of the amounts above", "", lines, "net"));
  return element(
    "article",
    { class: "card statement" },
    element("h2", {}, customer),
    softNote(`Statement for pricing year ${pricingYear(year)}: 1 April ${year} to 31 March ${year + 1}`),
    element(
      "div",
      { class: "scroll" },
      element("table", {}, element("thead", {}, element("tr", {}, headings)), sections, net),
    ),
    softNote(CAVEAT),
    softNote(`From the study ${DATA.title}, made ${DATA.made}.`),
  );
}

function drawStatements(name) {
  const customers = distinct(allRows("customer_statements"), "customer");
  const customer = name ?? customers[0];
  const lines = allRows("customer_statements").filter((line) => line.customer === customer);
  const years = distinct(lines, "pricing_year");
  const ofYear = (year) => statement(lines.filter((line) => line.pricing_year === year));
  const draw = (choice) =>
    years.filter((year) => [EVERY_YEAR, pricingYear(year)].includes(choice)).map(ofYear);
  return element(
    "div",
    { class: "spaced statements" },
    chooser("Customer", customers, customer, (chosen) => goTo("Statements", chosen)),
    lines.length
      ? chooserWithPanel("Pricing year", [...years.map(pricingYear).reverse(), EVERY_YEAR], draw)
      : softNote(`${customer} has no benefit-based charges or rebates in any pricing year.`),
  );
}

export const statementsView = {
  name: "Statements",
  draw: drawStatements,
  isShown: () => allRows("customer_statements").length > 0,
  needsPeriod: false,
  printed: false,
};
