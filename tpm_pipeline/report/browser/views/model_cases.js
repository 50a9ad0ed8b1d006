// A market model's results are kept by model, scenario and case. Each such case has one policy.
import { allRows } from "../data.js";

export const CASE_KEYS = ["model", "scenario", "case"];

export function caseName(policy) {
  return CASE_KEYS.map((key) => policy[key]).join(" / ");
}

export function ofCase(tableName, policy) {
  return allRows(tableName).filter((row) => CASE_KEYS.every((key) => row[key] === policy[key]));
}
