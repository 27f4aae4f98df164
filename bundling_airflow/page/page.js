// The Bundles page. It keeps only its place, and draws itself again from the server after every change.
import { actionsOf, approve, card } from "./cards.js";
import { TYPING_MS, button, complain, element, match, one } from "./dom.js";
import { openEditor } from "./editor.js";
import { followTheme, onBack, readAddress, writeAddress } from "./frame.js";
import { drawJob, publish, startOrStopTest } from "./jobs.js";
import { salesReport } from "./sales.js";
import { afterSaving, inTurn, undo } from "./saving.js";
import { download, get } from "./server.js";

/** @type {Record<string, string>} */
const PLATFORMS = { shopify: "Shopify", woocommerce: "WooCommerce", magento: "Magento" };
/** @type {Record<string, string>} */
const LISTS = {
  queue: "Products with a bundle to review, by how much it would sell",
  sets: "Products with a set to review, by how much it would sell",
  multi_buys: "Multi-buys to review, for what shoppers stock up on",
  aisle: "Bundles",
  calendar: "Approved offers",
  decisions: "Decisions",
};
/** @type {Record<string, string>} */
const PERIODS = { coming: "Coming", live: "Running", over: "Over" };
const HELD_FIXED =
  "It holds fixed which pair each of its shoppers sees, and at what discount. A block or a lower discount reaches them " +
  "when you publish. A higher discount, or another pair for a product on test, waits until it ends.";
const START = { tab: "queue", aisle: "", q: "", product: "", first: "", last: "" };

const place = { ...START, ...readAddress() };
let latestLoad = 0;
/** @type {any[]} Those of the `rows`. */
let bundles = [];

/** @returns {HTMLElement[]} */
const rows = () => [...one("#bundles").querySelectorAll("li")];

/** @param {Partial<typeof place>} [change] @param {boolean} [isAStep] *Back* then returns to where the page was. */
async function load(change = {}, isAStep = false) {
  writeAddress(Object.assign(place, change), isAStep);
  const thisLoad = ++latestLoad;
  try {
    const view = await get("view", Object.fromEntries(Object.entries(place).filter(([, value]) => value)));
    if (thisLoad !== latestLoad) return;
    if (place.tab === "aisle" && !place.aisle && view.overview.aisles.length) return load({ aisle: view.overview.aisles[0][0] });
    complain("");
    drawOverview(view);
    drawTools(view);
    drawList(view);
    drawJob(view.job);
  } catch (/** @type {any} */ error) {
    if (thisLoad !== latestLoad) return;
    for (const part of ["#bundles", "#sales"]) one(part).replaceChildren();
    one("#approve-all").hidden = true;
    complain(`The bundles and decisions could not be loaded. ${error.message}`);
  }
}

/** @param {any} view */
function drawOverview({ overview, may_edit: mayEdit }) {
  const { day, rolled_back_from: withdrawn, pending, on_sale: onSale, platform, test, is_testing: isTesting } = overview;
  const rollback = withdrawn ? `, since ${withdrawn} was rolled back` : "";
  const rights = mayEdit ? "" : " You may look, but not decide.";
  one("#night").textContent = `Shoppers see the night of ${day}${rollback}. Approved and on sale: ${onSale.toLocaleString()}.${rights}`;
  one("#pending").textContent = pending ? `${pending.toLocaleString()} not live yet` : "";
  one("#publish").hidden = one("#new").hidden = !mayEdit;
  one("footer").hidden = false;
  one("#answer").textContent = [test, overview.answer, isTesting && HELD_FIXED].filter(Boolean).join("\n");
  Object.assign(one("#storefront"), { hidden: !PLATFORMS[platform], value: platform, textContent: `${PLATFORMS[platform]} file` });
  Object.assign(one("#test"), { hidden: !mayEdit, value: isTesting ? "stop" : "start", textContent: isTesting ? "Stop the test" : "Start a test" });
  one("#aisle").replaceChildren(...overview.aisles.map((/** @type {any} */ [name, count]) => new Option(`${name} (${count})`, name)));
  one("#aisle").value = place.aisle;
  one("#campaigns").replaceChildren(...overview.campaigns.map((/** @type {string} */ name) => new Option(name)));
}

/** @param {any} view */
function countText({ list, matches }) {
  const shown = (/** @type {number} */ count, /** @type {number} */ total) => (count < total ? `; the first ${count} are shown.` : ".");
  if (matches) {
    const { total, products } = matches;
    return total ? `${total.toLocaleString()} ${total > 1 ? "products match" : "product matches"}${shown(products.length, total)}` : "No product has that name or id.";
  }
  if (!list) return "";
  return list.product ? `Add-ons for ${list.product.name}.` : `${LISTS[place.tab]}: ${list.total.toLocaleString()}${shown(list.bundles.length, list.total)}`;
}

/** @param {any} view */
function drawTools(view) {
  for (const tab of one("nav").children) tab.ariaCurrent = String(tab.dataset.tab === place.tab);
  one("#aisle-box").hidden = place.tab !== "aisle";
  one("#search-box").hidden = !["products", "calendar", "decisions"].includes(place.tab);
  one("#days").hidden = !view.sales;
  for (const edge of view.sales ? ["first", "last"] : []) if (one(`#${edge}`) !== document.activeElement) one(`#${edge}`).value = view.sales[edge];
  one("#count").textContent = countText(view);
  const choose = (/** @type {any} */ product) => match(product, () => load({ product: product.id }, true), product.id === place.product);
  one("#matches").replaceChildren(...(view.matches?.products ?? []).map(choose));
  one("#sales").replaceChildren(...(view.sales ? salesReport(view.sales) : []));
}

/** @param {any} view */
function drawList({ list, may_edit: mayEdit }) {
  const focused = rows().findIndex((row) => row.contains(document.activeElement));
  const typingIn = document.activeElement instanceof HTMLInputElement && rows()[focused]?.dataset.key;
  bundles = list?.bundles ?? [];
  one("#bundles").replaceChildren();
  bundles.forEach((bundle, number) => {
    const period = bundle.decision?.period;
    if (place.tab === "calendar" && period !== bundles[number - 1]?.decision.period) one("#bundles").append(element("h2", {}, PERIODS[period]));
    one("#bundles").append(card(bundle, mayEdit));
  });
  if (list?.product && !bundles.length) {
    const choose = button("Choose an add-on", "link", () => newOffer([{ products: [list.product] }, { products: [] }]));
    one("#bundles").append(element("p", {}, "It leads no bundle in this night. ", mayEdit && choose));
  }
  const input = rows().find((row) => row.dataset.key === typingIn)?.querySelector("input");
  if (focused >= 0) (input ?? rows()[Math.min(focused, rows().length - 1)])?.focus();

  const open = bundles.filter((bundle) => !bundle.decision);
  one("#keys").hidden = !mayEdit || !bundles.length;
  Object.assign(one("#approve-all"), {
    hidden: !mayEdit || open.length < 2 || place.tab === "products",
    textContent: `Approve these ${open.length}`,
    onclick: (/** @type {MouseEvent} */ event) => event.detail > 1 || inTurn(() => approve(open, "approve", one("#bundles"))),
  });
}

/** @param {any[]} [places] */
function newOffer(places) {
  const showIt = () => writeAddress(Object.assign(place, { tab: "calendar", q: (one("#search").value = ""), product: "" }), true);
  openEditor({ places }, Boolean(places), showIt);
}

/** A key waits for those before it, and then acts on the row that has the focus by then. @param {string} key */
function press(key) {
  const at = rows().findIndex((row) => row.contains(document.activeElement));
  const row = rows()[at];
  const step = { j: 1, k: -1 }[key];
  if (step) return rows()[row ? at + step : 0]?.focus();
  const name = /** @type {"approve" | "block" | "undo"} */ ({ a: "approve", b: "block", u: "undo" }[key]);
  if (row?.querySelector(`button.${name}:not([hidden])`)) return actionsOf(bundles[at], row)[name]();
  if (name === "undo") return undo();
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const isTyping = /** @type {HTMLElement} */ (event.target).closest("input, select, dialog");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  if ([..."jk"].includes(event.key) || ([..."abu"].includes(event.key) && !event.repeat)) inTurn(() => /** @type {unknown} */ (press(event.key)));
}

/** @type {ReturnType<typeof setTimeout>} */
let typing;
one("#search").value = place.q;
one("#search").oninput = () => {
  clearTimeout(typing);
  one("#bundles").replaceChildren(); // they belong to the last search
  typing = setTimeout(() => load({ q: one("#search").value, product: "" }), TYPING_MS);
};
for (const tab of one("nav").children) {
  tab.onclick = () => load({ tab: tab.dataset.tab, q: (one("#search").value = ""), product: "" }, true);
}
for (const edge of ["first", "last"]) one(`#${edge}`).onchange = () => load({ first: one("#first").value, last: one("#last").value });
/** @param {string} what */
const save = (what) => download(what).catch((error) => complain(`The file could not be made. ${error.message}`));
one("#aisle").onchange = () => load({ aisle: one("#aisle").value }, true);
one("#new").onclick = () => newOffer();
one("#done button").onclick = (/** @type {MouseEvent} */ event) => event.detail > 1 || inTurn(() => undo());
one("#publish").onclick = () => publish("leave");
one("#test").onclick = startOrStopTest;
one("#price-list").onclick = () => save("price-list");
one("#storefront").onclick = () => save(one("#storefront").value);
afterSaving.redraw = () => load();
document.addEventListener("keydown", onKey);
onBack(() => {
  load({ ...START, ...readAddress() });
  one("#search").value = place.q;
});
followTheme();
load();
