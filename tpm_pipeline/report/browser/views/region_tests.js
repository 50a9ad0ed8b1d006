// The tests of a period's regional boundaries.

import { periodRows } from "../data.js";
import { card } from "../elements.js";
import { oneDecimal, percent, yesOrNo } from "../formats.js";
import { table } from "../tables.js";

export function boundaryTestsCard() {
  const tests = periodRows("region_tests").sort((a, b) => b.boundary - a.boundary);
  if (!tests.length) return null;
  const columns = [
    ["Interface", "interface"],
    ["Kind", "kind"],
    ["Mean MW", "mean_mw", oneDecimal],
    ["One way", "prevailing_share", percent],
    ["Prevailing", "prevailing", yesOrNo],
    ["Isolated", "isolated", yesOrNo],
    ["Injection test, MW", "change_mw", oneDecimal],
    ["Boundary", "boundary", yesOrNo],
    ["Remark", "remark"],
  ];
  return card(
    "Tests of possible boundaries",
    "What this period's flows would give (Assumptions Book 3.5.1). " +
      "The charges use the regions that the study names, until you adopt these.",
    table(tests, columns, 10),
  );
}

/** An interface with no branch in service was not tested, so it neither agrees nor differs. */
function agreesWithBook(test) {
  return test.branches ? test.boundary === test.book_boundary : null;
}

export function bookVerdictsCard() {
  const tests = periodRows("region_tests")
    .filter((test) => test.book_paragraph)
    .map((test) => ({ ...test, agrees: agreesWithBook(test) }))
    .sort((a, b) => a.agrees - b.agrees || a.book_paragraph - b.book_paragraph);
  if (!tests.length) return null;
  const columns = [
    ["Interface", "interface"],
    ["Paragraph", "book_paragraph"],
    ["Prevailing", "prevailing", yesOrNo],
    ["Book: prevailing", "book_prevailing", yesOrNo],
    ["Isolated", "isolated", yesOrNo],
    ["Book: isolated", "book_isolated", yesOrNo],
    ["Boundary", "boundary", yesOrNo],
    ["Book: boundary", "book_boundary", yesOrNo],
    ["Book: LV basis", "book_basis"],
    ["Agrees", "agrees", yesOrNo],
    ["Remark", "remark"],
  ];
  return card(
    "Beside the Assumptions Book's verdicts",
    "Its tables 4.2.3 to 4.2.5 rest on five years of flows, so a shorter period may well differ. " +
      "Those that do not agree on the boundary come first.",
    table(tests, columns),
  );
}
