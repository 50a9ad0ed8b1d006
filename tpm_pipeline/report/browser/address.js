// The page's address is #period/view/subject, where the subject is a customer, an asset or the like.
import { element } from "./elements.js";
import { state } from "./state.js";

export function address(viewName, subject, periodName = state.period.name) {
  const parts = subject == null ? [periodName, viewName] : [periodName, viewName, subject];
  return `#${parts.map(encodeURIComponent).join("/")}`;
}

/** An address that was typed or cut short may not decode, and is then taken as it stands. */
function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function readAddress() {
  const [periodName, viewName, subject] = location.hash.slice(1).split("/").map(decode);
  return { periodName, viewName, subject };
}

export function goTo(viewName, subject, periodName) {
  location.hash = address(viewName, subject, periodName);
}

/** For a view that has already redrawn itself. The page is not drawn again, but Back returns to what it was. */
export function showInAddress(hash) {
  if (hash !== location.hash) history.pushState(null, "", hash);
  document.querySelector("main").dataset.address = location.hash;
}

/** A format for a table's column, which makes each name a link to its page in the view. */
export function linkTo(viewName) {
  return (subject) => element("a", { href: address(viewName, subject) }, subject);
}
