// What the other views add to a customer's page.

import { allocationHistoryCard, registerChargesCard } from "./investments.js";
import { customerMapLink } from "./map.js";
import { customerMeasuresCard } from "./measures.js";
import { customerRentalsCard } from "./rentals.js";

export function customerCards(customer) {
  return [
    customerMapLink(customer),
    registerChargesCard(customer),
    allocationHistoryCard(customer),
    customerRentalsCard(customer),
    customerMeasuresCard(customer),
  ];
}
