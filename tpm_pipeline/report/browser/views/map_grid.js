// What the map knows of the period's grid: each asset's place, flows, HHIs, users and charges.
import { allRows, periodRows } from "../data.js";
import { grouped } from "../lists.js";

/** A branch within one site is a transformer, or now and then a reactor or a tie. */
function kindOf(row) {
  if (row.from_site == null) return "site";
  return row.from_site === row.to_site ? "transformer" : "line";
}

function describeAsset(row, sites) {
  return {
    ...row,
    name: row.asset,
    kind: kindOf(row),
    from: sites.get(row.from_site ?? row.asset),
    to: sites.get(row.to_site ?? row.asset),
    // With no traced flow there is no mean flow to show, and a side with none has no entry in `sides`.
    mw: row.upstream_mw ?? row.downstream_mw,
    sides: {},
    recovery: null,
  };
}

/** The period's assets, by name. */
export function readAssets() {
  const sites = new Map(allRows("map_sites").map((site) => [site.site, site]));
  const assets = new Map(periodRows("map_assets").map((row) => [row.asset, describeAsset(row, sites)]));
  for (const side of periodRows("asset_hhi")) {
    if (assets.has(side.asset)) assets.get(side.asset).sides[side.direction] = side;
  }
  for (const recovery of periodRows("asset_recovery")) {
    if (assets.has(recovery.asset)) assets.get(recovery.asset).recovery = recovery;
  }
  return assets;
}

/** A row for each asset, customer and direction with a share of the flow, a charge, or both. */
export function usesAndCharges(isWanted) {
  const uses = new Map();
  const identity = (row) => JSON.stringify([row.asset, row.customer, row.direction]);
  for (const row of periodRows("users").filter(isWanted)) uses.set(identity(row), row);
  for (const row of grouped(
    periodRows("deeper").filter(isWanted),
    ["asset", "customer", "direction"],
    "charge",
  )) {
    uses.set(identity(row), { ...uses.get(identity(row)), ...row });
  }
  return [...uses.values()];
}

/** For each asset that the customer uses or pays for: its larger `share` of the two sides, and its `charge`. */
export function stakesOf(customer) {
  const stakes = new Map();
  for (const use of usesAndCharges((row) => row.customer === customer)) {
    const { share = 0, charge = 0 } = stakes.get(use.asset) ?? {};
    stakes.set(use.asset, {
      share: Math.max(share, use.flow_share ?? 0),
      charge: charge + (use.charge ?? 0),
    });
  }
  return stakes;
}

/** The names of the sites at which the customer has a node. */
export function sitesOf(customer) {
  const siteOfNode = new Map(allRows("map_nodes").map((row) => [row.node, row.site]));
  const own = periodRows("node_customers").filter((row) => row.customer === customer);
  return new Set(own.map((row) => siteOfNode.get(row.node)));
}
