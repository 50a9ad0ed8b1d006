// The header, and which view is showing. The address is #period/view/name.
const PRINT = "Whole report";
const periods = DATA.periods.filter((p) => rows("coverage", p.name).length).map((p) => ({ ...p, months: rows("coverage", p.name).map((r) => r.month) }))
  .sort((a, b) => (a.months.at(-1) + a.months[0]).localeCompare(b.months.at(-1) + b.months[0]));

// The register and market models belong to no period, so a study may have them alone.
const VIEWS_WITHOUT_A_PERIOD = ["Investments", "Market model"];

function showWithoutAPeriod(header, main, names, cautions) {
  state.period = { name: "" };
  const [, wanted, name] = location.hash.slice(1).split("/").map(decodeURIComponent);
  const view = names.includes(wanted) ? wanted : names[0];
  const tab = (other) => el("a", { href: address(other), "aria-current": other === view ? "page" : null }, other);
  const stale = DATA.out_of_date.length
    ? el("div", { class: "warning" }, "Some results are out of date. Run tpm run before relying on them.")
    : null;
  header.replaceChildren(el("h1", {}, DATA.title), el("p", {}, `Made ${DATA.made}`), el("nav", {}, names.map(tab)));
  main.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
  main.replaceChildren(el("div", {}, cautions, stale, VIEWS[view](name)));
  drawPlots();
}

function show() {
  const [header, main] = ["header", "main"].map((tag) => document.querySelector(tag));
  const cautions = DATA.cautions.map((text) => el("div", { class: "warning" }, text));
  const standalone = VIEWS_WITHOUT_A_PERIOD.filter((view) => VIEWS[view].when());
  if (!periods.length && standalone.length) return showWithoutAPeriod(header, main, standalone, cautions);
  if (!periods.length) return main.replaceChildren(el("h2", {}, DATA.title), ...cautions, el("p", {}, "No period has results yet. tpm status says why."));
  const [asked, wanted, name] = location.hash.slice(1).split("/").map(decodeURIComponent);
  const period = periods.find((p) => p.name === asked) || periods.at(-1);
  if (period !== state.period) state.against = periods[periods.indexOf(period) - 1]?.name ?? null;
  state.period = period;
  const names = Object.keys(VIEWS).filter((view) => !VIEWS[view].when || VIEWS[view].when()), q = quality();
  const view = [...names, PRINT].includes(wanted) ? wanted : names[0], others = periods.filter((p) => p !== period).map((p) => p.name);
  state.whole = view === PRINT;
  header.replaceChildren(
    el("div", { class: "top" },
      el("div", {}, el("h1", {}, DATA.title), el("p", {}, `Who pays for the grid · ${period.months[0]} to ${period.months.at(-1)}${period.frozen ? " · frozen" : ""} · made ${DATA.made}`)),
      el("div", {}, chooser("Period", periods.map((p) => p.name), period.name, (value) => (location.hash = [value, view, ...(name ? [name] : [])].map(encodeURIComponent).join("/"))), " ",
        others.length ? chooser("against", ["(none)", ...others], state.against, (value) => { state.against = others.includes(value) ? value : null; show(); }) : null)),
    el("nav", {}, [...names, PRINT].map((v) => el("a", { href: address(v), "aria-current": v === view ? "page" : null }, v))));
  const order = q.concerns.length ? ["Data quality", ...names.filter((v) => v !== "Data quality")] : names;
  main.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
  main.style.maxWidth = state.whole ? "740px" : ""; // the width of a printed page, which charts are drawn to
  main.replaceChildren(el("div", {},
    cautions,
    DATA.out_of_date.length ? el("div", { class: "warning" }, `Some results are out of date (${DATA.out_of_date.slice(0, 6).join(", ")}). Run tpm run before relying on them.`) : null,
    q.concerns.length ? el("div", { class: "warning" }, el("b", {}, "Read with care: "), q.concerns.join("; ") + ". ", el("a", { href: address("Data quality") }, "See data quality")) : null,
    state.whole ? order.filter((v) => v !== "Customers").map((v) => el("section", {}, el("h2", {}, v), VIEWS[v]())) : VIEWS[view](name)));
  drawPlots();
}
addEventListener("hashchange", () => { show(); scrollTo(0, 0); });
show();
