// The other views on one page, for printing.
import { element } from "../elements.js";
import { dataQualityView, qualityConcerns } from "./quality.js";

export const WHOLE_REPORT = "Whole report";

/** Where the data give concern, their quality is the first thing that the reader sees. */
function inPrintedOrder(views) {
  const printed = views.filter((view) => view.printed !== false);
  if (!qualityConcerns().length) return printed;
  return [dataQualityView, ...printed.filter((view) => view !== dataQualityView)];
}

export function wholeReportOf(views) {
  const section = (view) => element("section", {}, element("h2", {}, view.name), view.draw());
  return { name: WHOLE_REPORT, draw: () => inPrintedOrder(views).map(section) };
}
