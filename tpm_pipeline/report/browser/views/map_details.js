// What is said beside the map about the chosen asset or customer.
import { address, linkTo } from "../address.js";
import { element, softNote, subheading } from "../elements.js";
import { counted, money, oneDecimal, percent, role, wholeNumber } from "../formats.js";
import { largestFirst, sum } from "../lists.js";
import { TOTALLED, table } from "../tables.js";
import { usesAndCharges } from "./map_grid.js";

const DIRECTIONS = ["upstream", "downstream"];
const MOST_ROWS = 6;
const PLACINGS = {
  neighbours: "It has no coordinates, and is placed from its neighbours.",
  schematic: "Its position is schematic.",
};

function megawatts(mw) {
  return mw < 0.05 ? "under 0.1 MW" : `${oneDecimal(mw)} MW`;
}

function whatItIs(asset) {
  if (asset.kind === "site") return asset.from.description ? `Site: ${asset.from.description}` : "Site";
  if (asset.kind === "transformer") return `Within ${asset.from_site}`;
  return `${asset.is_hvdc ? "HVDC link" : "Line"} between ${asset.from_site} and ${asset.to_site}`;
}

/** The lines of text under the pointer. `stake` is the chosen customer's, if it has one. */
export function summaryOf(asset, stake) {
  const hhi = (direction) => {
    const side = asset.sides[direction];
    return `${role(direction)}s ${side ? wholeNumber(side.hhi) : "none"}`;
  };
  return [
    asset.name,
    [whatItIs(asset), asset.region].filter(Boolean).join(" · "),
    asset.mw == null ? "No traced flow" : `Mean flow ${megawatts(asset.mw)}`,
    asset.mw != null && `HHI: ${DIRECTIONS.map(hhi).join(", ")}`,
    asset.recovery && `Charged ${money(asset.recovery.charged)} of ${money(asset.recovery.annual_revenue)}`,
    stake?.share && `This customer uses ${percent(stake.share)}`,
    stake?.charge && `This customer pays ${money(stake.charge)}`,
  ].filter(Boolean);
}

function usersOfSide(asset, direction, uses) {
  const side = asset.sides[direction];
  const heading = subheading(`Its ${role(direction)}s`);
  if (!side) return [heading, softNote("No flow was traced on this side, so it has no HHI.")];
  const users = largestFirst(
    uses.filter((use) => use.direction === direction),
    "flow_share",
  );
  const columns = [
    ["Customer", "customer", linkTo("Customers")],
    ["Share", "flow_share", percent],
  ];
  if (users.some((user) => user.charge)) columns.push(["Charge", "charge", money, TOTALLED]);
  const mw = megawatts(asset[`${direction}_mw`]);
  return [
    heading,
    softNote(`Mean flow ${mw}. HHI ${wholeNumber(side.hhi)}: ${side.classification}.`),
    table(users, columns, MOST_ROWS),
  ];
}

/** A site's branches, or a branch's sites and the circuits that run beside it. */
function neighboursOf(asset, assets) {
  const touches = (other, site) => other.from === site || other.to === site;
  function isNeighbour(other) {
    if (asset.kind === "site") return touches(other, asset.from);
    if (other.kind === "site") return touches(asset, other.from);
    return other.from === asset.from && other.to === asset.to;
  }
  return assets.filter((other) => other !== asset && isNeighbour(other));
}

function revenueOf({ recovery }) {
  if (!recovery) return "It has no revenue in grid_assets.csv.";
  const reason = recovery.reason ? `: ${recovery.reason}` : "";
  return `${money(recovery.charged)} of its ${money(recovery.annual_revenue)} a year is charged${reason}.`;
}

/** `assetButton` makes a name into a button that chooses that asset. */
export function assetDetails(asset, assets, assetButton) {
  const uses = usesAndCharges((row) => row.asset === asset.name);
  const neighbours = neighboursOf(asset, assets).map((other) => assetButton(other.name));
  const placing = asset.kind === "site" ? PLACINGS[asset.from.placed_by] : null;
  return [
    element("h3", {}, asset.name),
    softNote(
      [`${[whatItIs(asset), asset.region].filter(Boolean).join(" · ")}.`, placing, revenueOf(asset)]
        .filter(Boolean)
        .join(" "),
    ),
    element("a", { href: address("Assets", asset.name) }, "Open the asset's page"),
    DIRECTIONS.map((direction) => usersOfSide(asset, direction, uses)),
    subheading(asset.kind === "site" ? "Its branches" : "Its sites and parallel branches"),
    element("div", { class: "map-neighbours" }, neighbours),
  ];
}

export function customerDetails(customer, stakes, assetButton) {
  const rows = [...stakes].map(([asset, { share, charge }]) => ({
    asset,
    share: share || null,
    charge: charge || null,
  }));
  const paidFor = rows.filter((row) => row.charge).length;
  const columns = [
    ["Asset", "asset", assetButton],
    ["Share", "share", percent],
    ["Charge", "charge", money, TOTALLED],
  ];
  return [
    element("h3", {}, customer),
    softNote(
      `It pays ${money(sum(rows, "charge"))} a year in deeper connection charges, for ${counted(paidFor, "asset")}. ` +
        "Its share of an asset's flow is as generator or load, whichever is larger.",
    ),
    element("a", { href: address("Customers", customer) }, "Open the customer's page"),
    table(largestFirst(largestFirst(rows, "share"), "charge"), columns, MOST_ROWS),
  ];
}
