// What the reader has chosen. Views read it, and only main.js changes it.

/** Stands in for the period in a study that has none. */
export const NO_PERIOD = { name: "", months: [], manifest: {}, skipped: {}, notes: [] };

export const state = {
  /** The period that is showing: an entry of DATA.periods, with its `months`. */
  period: NO_PERIOD,
  /** The name of the period that it is compared with, or null. */
  against: null,
  /** Whether every view is being drawn on one page, for printing. */
  wholeReport: false,
};
