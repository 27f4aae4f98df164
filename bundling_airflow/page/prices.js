// What a shopper pays for an offer, and why that is not what was typed.
import { element } from "./dom.js";

/** @param {any} quoted @param {boolean} withProblem */
export function priceLines(quoted, withProblem) {
  const { list_price: listed, bundle_price: paid, saving, margin, note, problem } = quoted;
  const remarks = [saving ? `saves ${saving}` : "no discount", margin && `margin ${margin}`].filter(Boolean).join(" · ");
  return [
    paid && element("p", {}, saving && element("s", {}, listed), element("b", {}, paid)),
    paid && element("p", { className: "soft" }, remarks),
    note && element("p", { className: "remark waiting" }, note),
    withProblem && problem && element("p", { className: "remark problem" }, quoted.pins ? "Below cost, so it needs a pin." : `It cannot be offered, because ${problem}.`),
  ].filter(Boolean);
}
