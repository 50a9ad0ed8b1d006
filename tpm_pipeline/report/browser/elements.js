// The blocks that views are built from. Text only ever enters the page as text nodes, never as markup.
import { state } from "./state.js";

/**
 * Attributes such as `onclick` are handlers, and null ones are left out.
 * Children are nodes, text or lists of them, and null or false ones are left out.
 */
export function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) {
      node[name] = value;
    } else if (value != null) {
      node.setAttribute(name, value);
    }
  }
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false) node.append(child);
  }
  return node;
}

export function softNote(text) {
  return element("p", { class: "soft" }, text);
}

export function warning(...content) {
  return element("div", { class: "warning" }, content);
}

export function card(title, note, ...content) {
  const heading = element("h3", {}, title);
  return element("div", { class: "card" }, heading, note ? element("p", {}, note) : null, content);
}

/** A heading within a card. */
export function subheading(text) {
  return element("h4", {}, text);
}

/** Cards side by side, where there is room. */
export function pair(...cards) {
  return element("div", { class: "pair" }, cards);
}

/** A row of headline figures, each given as [value, caption]. */
export function figures(...items) {
  const boxes = items.map(([value, caption]) =>
    element("div", { class: "figure" }, element("b", {}, value), element("span", {}, caption)),
  );
  return element("div", { class: "figures" }, boxes);
}

/** Says why a step gave nothing for the period that is showing. */
export function notWorkedOut(step) {
  const reason = state.period.skipped[step];
  return softNote(reason ? `Not worked out: ${reason}.` : "Nothing to show.");
}
