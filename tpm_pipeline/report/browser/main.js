// Where the page starts. It draws the view that the address names, and again whenever the address changes.
import { readAddress } from "./address.js";
import { drawCharts, eraseCharts } from "./charts.js";
import { DATA, periodRows } from "./data.js";
import { element } from "./elements.js";
import { periodChoosers, tabs, titleBlock } from "./header.js";
import { valuesOf } from "./lists.js";
import { NO_PERIOD, state } from "./state.js";
import { WHOLE_REPORT, wholeReportOf } from "./views/whole_report.js";
import { VIEWS } from "./views.js";
import { warnings } from "./warnings.js";

const header = document.querySelector("header");
const main = document.querySelector("main");
const periods = periodsWithResults();

/** The latest comes last. */
function periodsWithResults() {
  const endAndStart = (period) => period.months.at(-1) + period.months[0];
  return DATA.periods
    .map((period) => ({ ...period, months: valuesOf(periodRows("coverage", period.name), "month") }))
    .filter((period) => period.months.length)
    .sort((a, b) => endAndStart(a).localeCompare(endAndStart(b)));
}

/** A newly chosen period is compared with the one before it. */
function choosePeriod(name) {
  const period = periods.find((candidate) => candidate.name === name) ?? periods.at(-1) ?? NO_PERIOD;
  if (period !== state.period) {
    state.period = period;
    state.against = periods[periods.indexOf(period) - 1]?.name ?? null;
  }
}

function compareWith(periodName) {
  state.against = periodName;
  redraw();
}

function availableViews() {
  const hasPeriod = state.period !== NO_PERIOD;
  const views = VIEWS.filter(
    (view) => (hasPeriod || view.needsPeriod === false) && (view.isShown?.() ?? true),
  );
  if (hasPeriod) return [...views, wholeReportOf(views)];
  if (views.length) return views;
  return [
    { name: "No results", draw: () => element("p", {}, "No period has results yet. tpm status says why.") },
  ];
}

/** A view with no heading of its own gets one that only a screen reader shows. */
function viewContent(view, subject) {
  const content = element("div", {}, view.draw(subject));
  if (!content.querySelector("h2")) content.prepend(element("h2", { class: "unseen" }, view.name));
  return content;
}

function draw() {
  const { periodName, viewName, subject } = readAddress();
  choosePeriod(periodName);
  const views = availableViews();
  const view = views.find((candidate) => candidate.name === viewName) ?? views[0];
  state.wholeReport = view.name === WHOLE_REPORT;

  const choosers = periodChoosers(valuesOf(periods, "name"), view, compareWith);
  header.replaceChildren(element("div", { class: "top" }, titleBlock(), choosers), tabs(views, view));
  document.title = [subject, view.name, DATA.title].filter(Boolean).join(" · ");

  // The last view goes first, so that its figures cannot stay under this one's tab if this one fails.
  eraseCharts(main);
  main.replaceChildren();
  main.classList.toggle("whole-report", state.wholeReport);
  main.setAttribute("aria-label", subject ? `${view.name}: ${subject}` : view.name);
  main.append(element("div", {}, warnings(), viewContent(view, subject)));
  drawCharts();
  main.dataset.address = location.hash; // tells a test that the drawing is done
}

/** Drawing replaces whatever had the focus. A chooser gets it back; otherwise it goes to the top of the new view. */
function redraw() {
  const chooserName = document.activeElement.matches("select") ? document.activeElement.name : null;
  const scrolledTo = scrollY;
  draw();
  const chooser = [...document.querySelectorAll("select")].find((select) => select.name === chooserName);
  (chooser ?? main).focus({ preventScroll: true });
  scrollTo(0, chooser ? scrolledTo : 0);
}

// Following the skip link would replace the address, which names the view.
document.querySelector(".skip").addEventListener("click", (event) => {
  event.preventDefault();
  main.focus();
});
addEventListener("hashchange", redraw);
draw();
