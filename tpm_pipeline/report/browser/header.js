// The top of the page: the title, the choice of periods, and a tab for each view.
import { address, goTo, readAddress } from "./address.js";

import { chooser } from "./choosers.js";
import { DATA } from "./data.js";
import { element } from "./elements.js";
import { monthSpan } from "./formats.js";
import { NO_PERIOD, state } from "./state.js";

const NO_COMPARISON = "(none)";

function subtitle() {
  if (state.period === NO_PERIOD) return `Made ${DATA.made}`;
  const { months, frozen } = state.period;
  const parts = ["Who pays for the grid", monthSpan(months), frozen && "frozen", `made ${DATA.made}`];
  return parts.filter(Boolean).join(" · ");
}

export function titleBlock() {
  return element("div", {}, element("h1", {}, DATA.title), element("p", {}, subtitle()));
}

/** `onCompare` is given the name of the period to compare with, or null. */
export function periodChoosers(periodNames, view, onCompare) {
  if (!periodNames.length) return null;
  const others = periodNames.filter((name) => name !== state.period.name);
  const compare = (name) => onCompare(others.includes(name) ? name : null);
  return element(
    "div",
    { class: "choosers" },
    chooser("Period", periodNames, state.period.name, (name) => goTo(view.name, readAddress().subject, name)),
    others.length ? chooser("against", [NO_COMPARISON, ...others], state.against, compare) : null,
  );
}

export function tabs(views, current) {
  const links = views.map((view) =>
    element("a", { href: address(view.name), "aria-current": view === current ? "page" : null }, view.name),
  );
  return element("nav", { "aria-label": "Views" }, links);
}
