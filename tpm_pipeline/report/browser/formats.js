// Numbers and names, as the reader sees them.

/** A format with so many decimal places. What rounds to zero has no sign. */
export function decimals(places) {
  const format = new Intl.NumberFormat("en-NZ", {
    minimumFractionDigits: places,
    maximumFractionDigits: places,
  });
  return (number) => {
    const digits = format.format(Math.abs(number));
    return number < 0 && /[1-9]/.test(digits) ? `−${digits}` : digits;
  };
}

export const wholeNumber = decimals(0);
export const oneDecimal = decimals(1);
export const twoDecimals = decimals(2);
export const threeDecimals = decimals(3);

/** The sign goes before the dollar sign. */
function withDollarSign(digits) {
  return digits.startsWith("−") ? `−$${digits.slice(1)}` : `$${digits}`;
}

export function money(amount) {
  return withDollarSign(wholeNumber(amount));
}

export function moneyAndCents(amount) {
  return withDollarSign(twoDecimals(amount));
}

export function moneyChange(amount) {
  return amount >= 0.5 ? `+${money(amount)}` : money(amount);
}

/** Millions are shortened, as in $12.3m. */
export function briefMoney(amount) {
  return Math.abs(amount) >= 1e6 ? `${withDollarSign(oneDecimal(amount / 1e6))}m` : money(amount);
}

export function percent(share) {
  return share > 0 && share < 0.0005 ? "<0.1%" : `${oneDecimal(100 * share)}%`;
}

export function inWords(name) {
  return name.replaceAll("_", " ");
}

export function yesOrNo(answer) {
  return answer ? "yes" : "no";
}

/** Who uses an asset in a direction of tracing. */
export function role(direction) {
  return direction === "upstream" ? "generator" : "load";
}

/** 2024 is the pricing year 2024/25. */
export function pricingYear(year) {
  return `${year}/${String(year + 1).slice(2)}`;
}

/** From the first month to the last, or the only one. */
export function monthSpan(months) {
  return months.length === 1 ? months[0] : `${months[0]} to ${months.at(-1)}`;
}

/** "1 month", "2 months". */
export function counted(count, noun) {
  return `${wholeNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}
