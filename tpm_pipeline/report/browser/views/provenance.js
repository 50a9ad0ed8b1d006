// What the figures rest on.
import { card, pair } from "../elements.js";
import { counted, inWords } from "../formats.js";
import { state } from "../state.js";
import { table } from "../tables.js";

const ASSUMPTIONS = [
  [
    "Simple method contributions",
    "The Assumptions Book cites clause 64(5) without printing it. The formula here is our reconstruction.",
  ],
  [
    "Weighting",
    "Each trading period weighs half an hour, from the best kind of case that balances. Means divide by traced hours.",
  ],
  [
    "Substations",
    "Power counts once at a site, and never for more than the node's own MW, unless the settings say otherwise.",
  ],
  [
    "A factor of 0",
    "That direction's nodes are left out of the denominator, so the other direction pays all. What a factor below 1 leaves is unrecovered.",
  ],
  [
    "Regions",
    "A bus with no mapped node takes the region of its own site and voltage, or else of the nearest bus at its voltage, and only then of one through a transformer. The HVDC link is never crossed.",
  ],
  [
    "Customers",
    "A shared node is split by its shares, and one that changes hands by energy. A node without a customer is charged as unmapped.",
  ],
];

/** A table of [name, value] pairs. */
function pairsTable(pairs, columns, mostRows) {
  const rows = pairs.map(([name, value]) => ({ name, value }));
  return table(rows, columns, mostRows);
}

/** Nested settings as pairs, such as ["periods.p.from", "2024-06"]. Those that are unset are left out. */
function settingPairs(value, path = []) {
  if (value == null) return [];
  if (typeof value !== "object") return [[path.join("."), String(value)]];
  if (Array.isArray(value) && value.every((item) => typeof item !== "object")) {
    return [[path.join("."), value.join(", ") || "(none)"]];
  }
  return Object.entries(value).flatMap(([key, inner]) => settingPairs(inner, [...path, key]));
}

function assumptionsCard() {
  return card(
    "Assumptions that are ours",
    "Where the published documents are silent.",
    pairsTable(
      ASSUMPTIONS,
      [
        ["On", "name"],
        ["We assume", "value"],
      ],
      30,
    ),
  );
}

function settingsCard() {
  const settings = settingPairs(state.period.manifest.settings);
  return card(
    "Settings",
    "As they were when these figures were made.",
    pairsTable(
      settings,
      [
        ["Setting", "name"],
        ["Value", "value"],
      ],
      40,
    ),
  );
}

function versionsCard() {
  const versions = Object.entries(state.period.manifest.versions ?? {}).filter(([name]) => name !== "code");
  return card(
    "Versions",
    null,
    pairsTable(versions, [
      ["Of", "name", inWords],
      ["Version", "value"],
    ]),
  );
}

function inputFilesCard() {
  const { period } = state;
  const hashes = [...Object.entries(period.manifest.reference_files ?? {}), ...period.market_files];
  return card(
    "Input files",
    `${counted(period.market_file_count, "market file")}. manifests/${period.name}.json lists them all, ` +
      "and tpm reproduce makes the figures again from it.",
    pairsTable(hashes, [
      ["File", "name"],
      ["SHA-256 begins", "value", (hash) => hash.slice(0, 16)],
    ]),
  );
}

function drawProvenance() {
  return [assumptionsCard(), pair(settingsCard(), versionsCard()), inputFilesCard()];
}

export const provenanceView = { name: "Provenance", draw: drawProvenance };
