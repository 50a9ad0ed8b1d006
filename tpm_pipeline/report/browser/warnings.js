// The warnings that head every view.
import { address } from "./address.js";
import { DATA } from "./data.js";
import { element, warning } from "./elements.js";
import { dataQualityView, qualityConcerns } from "./views/quality.js";

const MOST_NAMED = 6;

function outOfDateWarning() {
  if (!DATA.out_of_date.length) return null;
  const names = DATA.out_of_date.slice(0, MOST_NAMED).join(", ");
  return warning(`Some results are out of date (${names}). Run tpm run before relying on them.`);
}

function qualityWarning() {
  const concerns = qualityConcerns();
  if (!concerns.length) return null;
  return warning(
    element("b", {}, "Read with care: "),
    `${concerns.join("; ")}. `,
    element("a", { href: address(dataQualityView.name) }, "See data quality"),
  );
}

export function warnings() {
  return [DATA.cautions.map((caution) => warning(caution)), outOfDateWarning(), qualityWarning()];
}
