// One bundle as a row of the page. Users' text enters it only as text nodes.

/** @type {Record<string, string>} */
export const DONE = { approve: "Approved", pin: "Pinned", block: "Blocked" };

/**
 * @param {string} tag
 * @param {object} properties
 * @param {...(Node | string | false | null | undefined)} children
 * @returns {any}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) if (child) made.append(child);
  return made;
}

/** @param {string} time */
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @param {number} share */
const percent = (share) => Number((100 * share).toFixed(2));

/** @param {any} product @param {() => void} choose @param {boolean} [current] */
export function match(product, choose, current = false) {
  const details = element("span", { className: "soft" }, `id ${product.id} · ${product.price ?? "no price"}`);
  return element("button", { type: "button", className: "match", onclick: choose, ariaCurrent: String(current) }, product.name, details);
}

/** @param {any} bundle */
function facts({ bought_anyway: anyway, break_even_sales: needed, saving, sales }) {
  const sentences = [];
  if (anyway !== null) {
    sentences.push(`${anyway < 0.005 ? "Fewer than 1" : Math.round(100 * anyway)} in 100 orders of the main product hold the add-on anyway.`);
  }
  if (needed !== null && saving) sentences.push(`It breaks even at ${needed} extra sales in those 100.`);
  if (sales) {
    sentences.push(`So far: ${sales.views.toLocaleString()} views, ${sales.orders.toLocaleString()} orders and ${sales.revenue} of sales.`);
  }
  return sentences.join(" ");
}

/** @param {any} bundle */
function state({ decision, problem }) {
  if (!decision) return null;
  const { rule, undone, live, decided_by: who, decided_at: time, from_file: fromFile } = decision;
  let text = who ? `${DONE[rule]} by ${who}, ${when(time)}.` : `${DONE[rule]} in the rules file.`;
  if (undone) text = fromFile && who ? `${DONE[rule]} in the rules file; undone by ${who}, ${when(time)}.` : `${text} Undone.`;
  let standing = element("b", { className: live ? "" : "waiting" }, live ? "Live." : "Not live until you publish.");
  if (live && problem && rule !== "block" && !undone) standing = element("b", { className: "problem" }, `Not on sale, because ${problem}.`);
  return element("span", { className: "state" }, `${text} `, standing);
}

/** @typedef {{decide: (bundle: any, rule: string | null, discount?: number) => void, chooseAddon: (bundle: any) => void}} Actions */

/** @param {any} bundle @param {Actions} actions */
function controls(bundle, { decide, chooseAddon }) {
  /** @param {string} text @param {string} className @param {() => void} act */
  const button = (text, className, act) => {
    // The second click of a double click may land on whatever has taken the first button's place.
    const onclick = (/** @type {MouseEvent} */ event) => event.detail > 1 || act();
    return element("button", { type: "button", className, onclick }, text);
  };
  const { decision } = bundle;
  if (decision?.undone) return [button("Restore", "", () => decide(bundle, decision.rule, decision.discount))];
  const undo = decision && button("Undo", "undo", () => decide(bundle, null));
  if (decision?.rule === "block") return [undo];

  const input = element("input", { type: "number", min: 0, max: 100, step: "any", required: true, value: percent(bundle.discount) });
  /** @param {string} rule */
  const withDiscount = (rule) => () => {
    const isChanged = input.valueAsNumber !== percent(bundle.discount);
    if (input.reportValidity()) decide(bundle, rule, isChanged ? input.valueAsNumber / 100 : bundle.discount);
  };
  const save = button(decision ? "Save discount" : "Approve", "main approve", withDiscount(decision?.rule ?? "approve"));
  save.hidden = Boolean(decision);
  input.oninput = () => (save.hidden = false);
  return [
    save,
    undo,
    element("label", {}, input, " % off the add-on"),
    button("Block", "block", () => decide(bundle, "block")),
    decision?.rule !== "pin" && Object.assign(button("Pin", "link", withDiscount("pin")), { title: "Approve it, and keep it first" }),
    button("Another add-on", "link", () => chooseAddon(bundle)),
  ];
}

/** @param {any} bundle @param {Actions | null} actions Without them it can only be read. */
export function card(bundle, actions) {
  const { focal, addon, decision, saving } = bundle;
  const pictures = [focal, addon].map(({ image }) => image && element("img", { src: image, alt: "", loading: "lazy" }));
  const about = element(
    "div",
    {},
    element("p", { className: "pair" }, `${focal.name} + ${addon.name}`),
    element("p", { className: "soft" }, bundle.reason),
    bundle.opinion && element("p", { className: "soft" }, `Your language model says that ${bundle.opinion}.`),
    element("p", { className: "soft" }, facts(bundle)),
  );
  const price = element("div", { className: "price" });
  if (bundle.bundle_price && decision?.rule !== "block") {
    price.append(
      element("p", {}, saving && element("s", {}, bundle.list_price), element("b", {}, bundle.bundle_price)),
      element("p", { className: "soft" }, saving ? `saves ${saving}` : "no discount"),
    );
  }
  const row = element(
    "li",
    { tabIndex: -1, className: decision && !decision.undone ? decision.rule : "" },
    element("div", { className: "pictures" }, ...pictures),
    about,
    price,
    element("div", { className: "actions" }, ...(actions ? controls(bundle, actions) : []), state(bundle)),
  );
  Object.assign(row.dataset, { focal: focal.id, addon: addon.id });
  return row;
}
