// What the figures rest on.

import { card, pair } from "../elements.js";
import { inWords, wholeNumber } from "../formats.js";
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

function drawProvenance() {
  const { settings = {}, versions = {}, reference_files = {} } = state.period.manifest;
  const flat = (value, path) =>
    value && typeof value === "object" && !Array.isArray(value)
      ? Object.entries(value).flatMap(([k, v]) => flat(v, [...path, k]))
      : value == null
        ? []
        : [{ name: path.join("."), value: JSON.stringify(value) }];
  const pairs = (list) => list.map(([name, value]) => ({ name, value })),
    { code, ...libraries } = versions;
  return [
    card(
      "Assumptions that are ours",
      "Where the published documents are silent.",
      table(
        pairs(ASSUMPTIONS),
        [
          ["On", "name"],
          ["We assume", "value"],
        ],
        30,
      ),
    ),
    pair(
      card(
        "Settings",
        "As they were when these figures were made.",
        table(
          flat(settings, []),
          [
            ["Setting", "name"],
            ["Value", "value"],
          ],
          40,
        ),
      ),
      card(
        "Versions",
        null,
        table(pairs(Object.entries(libraries)), [
          ["Of", "name", inWords],
          ["Version", "value"],
        ]),
      ),
    ),
    card(
      "Input files",
      `${wholeNumber(state.period.market_file_count)} market files. manifests/${state.period.name}.json lists them all, and tpm reproduce makes the figures again from it.`,
      table(pairs([...Object.entries(reference_files), ...state.period.market_files]), [
        ["File", "name"],
        ["SHA-256 begins", "value", (hash) => hash.slice(0, 16)],
      ]),
    ),
  ];
}

export const provenanceView = { name: "Provenance", draw: drawProvenance };
