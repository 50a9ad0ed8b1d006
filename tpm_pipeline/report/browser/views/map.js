// The grid on a map. The subject in the address is the reader's choice, as in colour=flow&asset=BEN.
import { address, showInAddress } from "../address.js";
import { allRows, periodRows } from "../data.js";
import { card, element, softNote, warning } from "../elements.js";
import { wholeNumber } from "../formats.js";
import { distinct } from "../lists.js";
import { state } from "../state.js";
import { mapCanvas } from "./map_canvas.js";
import { byStake, COLOURINGS } from "./map_colours.js";
import { assetDetails, customerDetails, summaryOf } from "./map_details.js";
import { readAssets, sitesOf, stakesOf } from "./map_grid.js";
import { legend } from "./map_legend.js";

const MAP = "Map";
const KINDS = { site: "Sites", line: "Lines", transformer: "Transformers and other branches within a site" };

/** The address of the map with any of `colour`, `customer` and `asset` chosen. */
function mapAddress(choice) {
  const given = Object.entries(choice).filter(([, value]) => value);
  return address(MAP, given.length ? new URLSearchParams(given).toString() : null);
}

export function mapLink(choice, text) {
  return element("p", {}, element("a", { href: mapAddress(choice) }, text));
}

/** For a customer's page. */
export function customerMapLink(customer) {
  if (!hasMap() || !customerNames().includes(customer)) return null;
  return mapLink({ customer }, "Show the assets that it uses and pays for on the map");
}

function hasMap() {
  return periodRows("map_assets").length > 0;
}

function customerNames() {
  return distinct(periodRows("node_customers"), "customer").sort(new Intl.Collator("en-NZ").compare);
}

function howPlaced() {
  const sites = allRows("map_sites");
  const located = sites.filter((site) => site.placed_by === "coordinates").length;
  if (!located) {
    return "A schematic: positions show only what is joined to what. A real map needs a network supply points table in market/, with coordinates for a quarter of the sites.";
  }
  const coast = allRows("map_coast").length
    ? "The coast is a sketch."
    : "They do not fit New Zealand's coast, so it is not drawn.";
  return `${wholeNumber(located)} of ${wholeNumber(sites.length)} sites are at their supply points' coordinates. ${coast} Lines are drawn straight.`;
}

/** Says so if assets with a flow or a revenue have no place on the map. */
function leftOff(assets) {
  const known = distinct([...periodRows("asset_hhi"), ...periodRows("asset_recovery")], "asset");
  const names = known.filter((name) => !assets.has(name));
  if (!names.length) return null;
  const more = names.length > 5 ? ` and ${wholeNumber(names.length - 5)} more` : "";
  return softNote(
    `Not drawn, as the period's grid does not show where they are: ${names.slice(0, 5).join(", ")}${more}.`,
  );
}

function option(value, text = value) {
  return element("option", { value }, text);
}

/** The three drop-down lists, by the part of the choice that each sets. */
function choiceLists(assets, customers, onChange) {
  const list = (key, ...options) =>
    element("select", { name: key, onchange: (event) => onChange(key, event.target.value) }, options);
  const assetGroups = Object.entries(KINDS).map(([kind, label]) => {
    const options = assets.filter((asset) => asset.kind === kind).map((asset) => option(asset.name));
    return options.length ? element("optgroup", { label }, options) : null;
  });
  return {
    colour: list(
      "colour",
      element("option", { value: "", hidden: "" }, "The customer's use"),
      [...COLOURINGS].map(([key, { title }]) => option(key, title)),
    ),
    customer: list(
      "customer",
      option("", "(none)"),
      customers.map((name) => option(name)),
    ),
    asset: list("asset", option("", "(none)"), assetGroups),
  };
}

/** The choice in the address, less whatever the period lacks, and a warning of each such name. */
function readChoice(subject, assetsByName, customers) {
  const asked = new URLSearchParams(subject ?? "");
  const [colour, customer, asset] = ["colour", "customer", "asset"].map((key) => asked.get(key) ?? "");
  const choice = {
    colour: COLOURINGS.has(colour) ? colour : "",
    customer: customers.includes(customer) ? customer : "",
    asset: assetsByName.has(asset) ? asset : "",
  };
  const unknown = [customer !== choice.customer && customer, asset !== choice.asset && asset].filter(Boolean);
  return { choice, warnings: unknown.map((name) => warning(`${name} is not on this period's map.`)) };
}

function sceneOf(choice, assetsByName) {
  const assets = [...assetsByName.values()];
  const colouring = COLOURINGS.get(choice.colour || "loads");
  const stakes = choice.customer ? stakesOf(choice.customer) : new Map();
  return {
    assets,
    stakes,
    title: choice.customer || colouring.title,
    colouring: choice.customer ? byStake(stakes) : colouring.of(assets),
    chosen: assetsByName.get(choice.asset),
    ownSites: choice.customer ? sitesOf(choice.customer) : new Set(),
    isSchematic: allRows("map_sites").every((site) => site.placed_by === "schematic"),
    describe: (asset) => summaryOf(asset, stakes.get(asset.name)),
  };
}

/** The chosen asset, or else the chosen customer's sites and all that it uses or pays for. */
function assetsOfChoice({ assets, chosen, ownSites, stakes }) {
  if (chosen) return [chosen];
  return assets.filter((asset) => ownSites.has(asset.name) || stakes.has(asset.name));
}

function drawMap(subject) {
  const assetsByName = readAssets();
  const customers = customerNames();
  const { choice, warnings } = readChoice(subject, assetsByName, customers);
  let scene = sceneOf(choice, assetsByName);

  const zoomToChoice = () => canvas.zoomTo(assetsOfChoice(scene));
  const canvas = mapCanvas(() => scene, chooseByClick, zoomToChoice);
  const lists = choiceLists(scene.assets, customers, chooseFromList);
  const key = element("div", { class: "map-key" });
  const details = element("div", { class: "map-details", tabindex: -1 });

  /** The address changes without a redrawing of the page, which would lose the reader's place on the map. */
  function choose(part, value) {
    choice[part] = value;
    if (part === "colour") choice.customer = "";
    if (!state.wholeReport) showInAddress(mapAddress(choice));
    for (const stale of warnings) stale.remove();
    scene = sceneOf(choice, assetsByName);
    showChoice();
  }

  function chooseByClick(name) {
    choose("asset", name === choice.asset ? "" : name);
    canvas.draw();
  }

  function chooseFromList(part, value) {
    if (part === "customer" && value) choice.asset = "";
    choose(part, value);
    if (part === "colour" || !value) canvas.draw();
    else zoomToChoice();
  }

  function assetButton(name) {
    if (!assetsByName.has(name)) return name;
    function onclick() {
      chooseFromList("asset", name);
      details.focus({ preventScroll: true }); // the button itself has just been replaced
    }
    return element("button", { class: "map-asset", onclick }, name);
  }

  function showChoice() {
    // A customer's colours take the place of the chosen ones.
    lists.colour.value = choice.customer ? "" : choice.colour || "loads";
    lists.customer.value = choice.customer;
    lists.asset.value = choice.asset;
    key.replaceChildren(...legend(scene.title, scene));
    const sections = [
      scene.chosen && assetDetails(scene.chosen, scene.assets, assetButton),
      choice.customer && customerDetails(choice.customer, scene.stakes, assetButton),
    ].filter(Boolean);
    const help =
      "Choose an asset to see its users, or a customer to see what it uses and pays for. Zoom in for transformers, which stand round their sites.";
    details.replaceChildren(
      ...(sections.length ? sections.map((section) => element("section", {}, section)) : [softNote(help)]),
    );
  }

  showChoice();
  const labelled = (title, list) => element("label", {}, `${title} `, list);
  return [
    warnings,
    card(
      "The grid",
      howPlaced(),
      element(
        "div",
        { class: "map-lists" },
        labelled("Colour by", lists.colour),
        labelled("Customer", lists.customer),
        labelled("Asset", lists.asset),
      ),
      element("div", { class: "map" }, canvas.node, element("div", { class: "map-side" }, key, details)),
      leftOff(assetsByName),
    ),
  ];
}

export const mapView = { name: MAP, draw: drawMap, isShown: hasMap };
