// One offer as a row of the page.
import { button, element, onDay, percent, when, whenTyped } from "./dom.js";
import { openEditor } from "./editor.js";
import { priceLines } from "./prices.js";
import { DONE, inTurn, save, undo, wishFor } from "./saving.js";
import { post } from "./server.js";

/** @type {Map<string, string>} Discounts that have been typed and not saved, which outlive a redrawing. */
const typed = new Map();
/** @type {Record<string, string>} */
const DISCOUNTED = { pair: " % off the add-on", set: " % off the add-ons", multi_buy: " % off each" };

/** @param {any} bundle */
export const rowKey = ({ id, offer }) => JSON.stringify([id, offer.campaign, offer.start]);

/** With the discount that its row shows. @param {any} bundle @param {string} rule */
function wishAsShown(bundle, rule) {
  const text = typed.get(rowKey(bundle));
  return { ...wishFor(bundle, rule), ...(text === undefined ? {} : { value: Number(text) / 100, isTyped: true }) };
}

/** @param {any[]} bundles @param {string} rule @param {HTMLElement} within Where their discounts are typed. */
export async function approve(bundles, rule, within) {
  if (![...within.querySelectorAll("input")].every((input) => input.reportValidity())) return;
  await save(bundles.map((each) => wishAsShown(each, rule)), () => bundles.forEach((each) => typed.delete(rowKey(each))));
}

/** What each of a row's buttons and keys does. Call them `inTurn`. @param {any} bundle @param {HTMLElement} row */
export function actionsOf(bundle, row) {
  const { decision, step } = bundle;
  const remove = () => save([wishFor(bundle, null)]);
  return {
    approve: () => approve([bundle], decision?.rule === "pin" ? "pin" : "approve", row),
    pin: () => approve([bundle], "pin", row),
    block: () => save([wishFor(bundle, "block")]),
    undo: () => (step ? undo([step]) : remove()),
    remove,
  };
}

/** @param {any} bundle */
function facts({ kind, bought_anyway: anyway, break_even_sales: needed, saving, sales }) {
  const sentences = [];
  if (anyway !== null) {
    const held = { pair: "the add-on", set: "the add-ons", multi_buy: "that many" }[/** @type {"pair"} */ (kind)];
    sentences.push(`${anyway < 0.005 ? "Fewer than 1" : Math.round(100 * anyway)} in 100 orders of the main product hold ${held} anyway.`);
  }
  if (needed !== null && saving) sentences.push(`It breaks even at ${needed} extra sales in those 100.`);
  if (sales) {
    const counts = `${sales.views.toLocaleString()} views, ${sales.orders.toLocaleString()} orders`;
    sentences.push(`So far: ${counts} and ${sales.revenue} of sales. Its discounts cost ${sales.discount_given}.`);
  }
  return sentences.join(" ");
}

/** @param {any} offer */
function days({ campaign, start, end }) {
  const span = [start && `from ${onDay(start)}`, end && `until ${onDay(end)}`].filter(Boolean).join(" ");
  return [campaign, span].filter(Boolean).join(", ");
}

/** Whether shoppers get it, as a class and a sentence. @param {any} bundle */
function standing({ decision, offer, problem, behind }) {
  const isApproved = decision.rule !== "block" && !decision.undone;
  if (isApproved && decision.period === "over") return ["", "Over."];
  if (isApproved && problem) return ["problem", `${decision.published && decision.period === "live" ? "Not on sale" : "It will not be on sale"}, because ${problem}.`];
  if (!decision.published) return ["waiting", "Not live until you publish."];
  if (!decision.undone && decision.period === "coming") return ["", `Starts by itself on ${onDay(offer.start)}.`];
  if (behind) return ["waiting", `In reserve: shoppers see it when the ${behind > 1 ? `${behind} offers` : "offer"} before it cannot be made.`];
  return ["", decision.period === "over" ? "Over." : "Live."];
}

/** @param {any} bundle */
function state(bundle) {
  const { rule, undone, decided_by: who, decided_at: time, from_file: fromFile } = bundle.decision;
  let text = who ? `${DONE[rule]} by ${who}, ${when(time)}.` : `${DONE[rule]} in the rules file.`;
  if (undone) text = fromFile && who ? `${DONE[rule]} in the rules file; undone by ${who}, ${when(time)}.` : `${text} Undone.`;
  const [className, sentence] = standing(bundle);
  return element("span", { className: "state" }, `${text} `, element("b", { className }, sentence));
}

/** It shows the price that will be charged as it is typed. @param {any} bundle @param {HTMLElement} price @param {HTMLElement} saver */
function discountInput(bundle, price, saver) {
  const key = rowKey(bundle);
  const input = element("input", { type: "number", min: 0, max: 100, step: "any", required: true, value: typed.get(key) ?? percent(bundle.offer.value) });
  const preview = whenTyped(
    async () => (typed.has(key) && input.validity.valid ? (await post("preview", [wishAsShown(bundle, bundle.decision?.rule ?? "approve")]))[0] : bundle),
    (quoted) => price.replaceChildren(...priceLines(quoted, quoted !== bundle)),
    (message) => price.replaceChildren(element("p", { className: "problem" }, message)),
  );
  input.oninput = () => {
    if (input.valueAsNumber === percent(bundle.offer.value)) typed.delete(key);
    else typed.set(key, input.value);
    saver.hidden = Boolean(bundle.decision) && !typed.has(key);
    preview();
  };
  input.onkeydown = (/** @type {KeyboardEvent} */ event) => void (event.key === "Enter" && !saver.hidden && saver.click());
  if (typed.has(key)) input.oninput();
  return element("label", {}, input, DISCOUNTED[bundle.kind]);
}

/** @param {any} bundle @param {HTMLElement} row @param {HTMLElement} price */
function controls(bundle, row, price) {
  const { decision, offer, is_plain: isPlain } = bundle;
  const actions = actionsOf(bundle, row);
  /** @param {string} text @param {string} className @param {keyof actions} name */
  const acting = (text, className, name) => button(text, className, () => inTurn(/** @type {() => Promise<unknown>} */ (actions[name])));
  if (decision?.undone) return [bundle.step && acting("Restore", "", "undo")];
  const undoing = decision && acting("Undo", "undo", "undo");
  if (decision?.rule === "block") return [undoing, bundle.step && acting("Unblock", "link", "remove")];

  const saver = acting(decision ? "Save discount" : "Approve", "main approve", "approve");
  saver.hidden = Boolean(decision);
  const edit = (/** @type {boolean} */ withAnother) => openEditor(wishAsShown(bundle, decision?.rule ?? "approve"), withAnother, () => typed.delete(rowKey(bundle)));
  return [
    saver,
    undoing,
    offer.price === null && discountInput(bundle, price, saver),
    isPlain && acting("Block", "block", "block"),
    decision?.rule !== "pin" && Object.assign(acting("Pin", "link", "pin"), { title: "Approve it, and keep it first" }),
    button("Edit", "link", () => edit(false)),
    isPlain && button("Another add-on", "link", () => edit(true)),
    decision && acting("Remove", "link", "remove"),
  ];
}

/** @param {any} bundle @param {boolean} mayEdit */
export function card(bundle, mayEdit) {
  const { offer, decision } = bundle;
  const images = offer.places.map((/** @type {any} */ place) => place.products[0]?.image).filter(Boolean);
  const about = element(
    "div",
    {},
    element("p", { className: "pair" }, bundle.name),
    days(offer) && element("p", { className: "days" }, days(offer)),
    element("p", { className: "soft" }, bundle.reason),
    bundle.opinion && element("p", { className: "soft" }, `Your language model says that ${bundle.opinion}.`),
    element("p", { className: "soft" }, facts(bundle)),
  );
  const price = element("div", { className: "price", ariaLive: "polite" }, ...(decision?.rule === "block" ? [] : priceLines(bundle, !decision)));
  const pictures = images.map((/** @type {string} */ src) => element("img", { src, alt: "", loading: "lazy" }));
  const row = element("li", { tabIndex: -1, className: decision && !decision.undone ? decision.rule : "" });
  const actions = element("div", { className: "actions" }, ...(mayEdit ? controls(bundle, row, price) : []), decision && state(bundle));
  row.append(element("div", { className: "pictures" }, ...pictures), about, price, actions);
  Object.assign(row.dataset, { focal: offer.product_id, addon: offer.addon_id ?? "", key: rowKey(bundle) });
  return row;
}
