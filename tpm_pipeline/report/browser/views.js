// Every view, in the order of its tab. To add one, export an object from a new file in views/, and list it here:
//
//   name           Its tab, and its part of the address.
//   draw(subject)  Gives its content: nodes, in lists to any depth. `subject` is the last part of the address, if any.
//   isShown()      Optional. Whether the study has anything for it to show.
//   needsPeriod    Optional. If false, it is shown even in a study that has no measurement period.
//   printed        Optional. If false, it is left out of the whole report.
import { assetsView } from "./views/assets.js";
import { changesView } from "./views/changes.js";
import { customersView } from "./views/charges.js";
import { investmentsView } from "./views/investments.js";
import { mapView } from "./views/map.js";
import { marketModelView } from "./views/market_model.js";
import { otherMethodsView } from "./views/other_methods.js";
import { provenanceView } from "./views/provenance.js";
import { dataQualityView } from "./views/quality.js";
import { regionsView } from "./views/regions.js";
import { rentalsView } from "./views/rentals.js";
import { statementsView } from "./views/statements.js";
import { whatIfView } from "./views/what_if.js";
import { whoPaysView } from "./views/who_pays.js";

export const VIEWS = [
  whoPaysView,
  customersView,
  statementsView,
  changesView,
  assetsView,
  mapView,
  regionsView,
  whatIfView,
  investmentsView,
  rentalsView,
  otherMethodsView,
  marketModelView,
  dataQualityView,
  provenanceView,
];
