// The Bundles page. It keeps only its place, and draws itself again from the server after every change.
import { DONE, card, element, match, when } from "./cards.js";
import { followTheme, readAddress, writeAddress } from "./frame.js";
import { download, get, post } from "./server.js";

const POLL_MS = 2000;
const TYPING_MS = 200;
/** @type {Record<string, string>} */
const PLATFORMS = { shopify: "Shopify", woocommerce: "WooCommerce", magento: "Magento" };

/** @param {string} selector @returns {any} */
const one = (selector) => document.querySelector(selector);
/** @returns {HTMLElement[]} */
const rows = () => [...one("#bundles").children];

const place = { tab: "queue", aisle: "", q: "", product: "", addon: "", ...readAddress() };
const HELD_FIXED =
  "It holds fixed which bundle each of its shoppers sees, and at what discount. A block or a lower discount reaches them " +
  "when you publish. A higher discount, or another add-on for a product on test, waits until it ends.";
let latestLoad = 0;
let isSaving = false;
let watchedJob = false;
/** @type {any} The bundle that was last decided here, which `u` undoes although it has left the queue. */
let lastDecided = null;

/** @param {string} text */
function complain(text) {
  Object.assign(one("#message"), { textContent: text, hidden: !text });
}

/** @param {string} question @param {string} yes @returns {Promise<boolean>} */
function ask(question, yes) {
  const dialog = one("#question");
  dialog.querySelector("p").textContent = question;
  dialog.querySelector("[value=yes]").textContent = yes;
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/** @param {Partial<typeof place>} [change] */
async function load(change = {}) {
  writeAddress(Object.assign(place, change));
  const thisLoad = ++latestLoad;
  try {
    const view = await get("view", place);
    if (thisLoad !== latestLoad) return;
    if (place.tab === "aisle" && !place.aisle && view.overview.aisles.length) return load({ aisle: view.overview.aisles[0][0] });
    complain("");
    drawOverview(view);
    drawList(view);
    drawJob(view.job);
  } catch (/** @type {any} */ error) {
    if (thisLoad !== latestLoad) return;
    one("#bundles").replaceChildren();
    one("#approve-all").hidden = true;
    complain(`The bundles and decisions could not be loaded. ${error.message}`);
  }
}

/** @param {any} view */
function drawOverview({ overview, may_edit: mayEdit }) {
  const { day, rolled_back_from: withdrawn, pending, on_sale: onSale, platform, test } = overview;
  const rollback = withdrawn ? `, since ${withdrawn} was rolled back` : "";
  const rights = mayEdit ? "" : " You may look, but not decide.";
  one("#night").textContent = `Shoppers see the night of ${day}${rollback}. Approved and on sale: ${onSale.toLocaleString()}.${rights}`;
  one("#pending").textContent = pending ? `${pending.toLocaleString()} not live yet` : "";
  one("#publish").hidden = !mayEdit;
  one("footer").hidden = false;
  one("#answer").textContent = `${overview.answer}${test ? ` The test ${test} is running. ${HELD_FIXED}` : ""}`;
  Object.assign(one("#storefront"), { hidden: !platform, value: platform, textContent: `${PLATFORMS[platform]} file` });
  Object.assign(one("#test"), { hidden: !mayEdit, value: test ? "stop" : "start", textContent: test ? "Stop the test" : "Start a test" });
  one("#aisle").replaceChildren(...overview.aisles.map((/** @type {any} */ [name, count]) => new Option(`${name} (${count})`, name)));
  one("#aisle").value = place.aisle;
}

/** @param {any} view */
function countText({ list, matches }) {
  const shown = (/** @type {number} */ count, /** @type {number} */ total) => (count < total ? `; the first ${count} are shown.` : ".");
  if (place.tab === "products") {
    if (!matches) return list ? `Add-ons for ${list.product.name}.` : "";
    const { total, products } = matches;
    return total ? `${total.toLocaleString()} ${total > 1 ? "products match" : "product matches"}${shown(products.length, total)}` : "No product has that name or id.";
  }
  const what = { queue: "Products with a bundle to review, by how much it would sell", aisle: "Bundles", decisions: "Decisions" }[place.tab];
  return `${what}: ${list.total.toLocaleString()}${shown(list.bundles.length, list.total)}`;
}

/** @param {any} view */
function drawList(view) {
  const { list, matches, may_edit: mayEdit } = view;
  for (const tab of one("nav").children) tab.ariaCurrent = String(tab.dataset.tab === place.tab);
  one("#aisle-box").hidden = place.tab !== "aisle";
  one("#search-box").hidden = !["products", "decisions"].includes(place.tab);
  one("#count").textContent = countText(view);
  const choose = (/** @type {any} */ product) => match(product, () => load({ product: product.id, addon: "" }), product.id === place.product);
  one("#matches").replaceChildren(...(matches?.products ?? []).map(choose));

  const bundles = list?.bundles ?? [];
  const focused = rows().findIndex((row) => row.contains(document.activeElement));
  const actions = mayEdit ? { decide: decideOne, chooseAddon } : null;
  one("#bundles").replaceChildren(...bundles.map((/** @type {any} */ bundle) => card(bundle, actions)));
  if (list?.product && !bundles.length) {
    const offer = element("button", { type: "button", className: "link", onclick: () => chooseAddon({ focal: list.product }) }, "Choose an add-on");
    one("#bundles").append(element("p", {}, "It leads no bundle in this night. ", mayEdit && offer));
  }
  if (focused >= 0) rows()[Math.min(focused, rows().length - 1)]?.focus();

  const open = bundles.filter((/** @type {any} */ bundle) => !bundle.decision);
  one("#keys").hidden = !mayEdit || !bundles.length;
  Object.assign(one("#approve-all"), {
    hidden: !mayEdit || open.length < 2 || place.tab === "products",
    textContent: `Approve these ${open.length}`,
    onclick: (/** @type {MouseEvent} */ event) => event.detail > 1 || decide(open.map((/** @type {any} */ each) => wish(each, "approve", each.discount))),
  });
}

/** @param {any} bundle @param {string | null} rule @param {number} [discount] */
function wish({ focal, addon, version, decision }, rule, discount) {
  const restore = Boolean(decision?.undone && decision.from_file && decision.decided_by);
  return { rule, product_id: focal.id, addon_id: addon.id, seen: version, discount, restore, names: `${focal.name} + ${addon.name}` };
}

/** @param {any} bundle @param {string | null} rule @param {number} [discount] */
function decideOne(bundle, rule, discount) {
  lastDecided = rule ? bundle : null;
  return decide([wish(bundle, rule, discount)]);
}

/** @param {ReturnType<typeof wish>[]} wishes */
async function decide(wishes) {
  if (isSaving) return;
  isSaving = true;
  try {
    const { conflicts } = await post("decide", wishes);
    for (const { product_id: focal, addon_id: addon, theirs, version } of conflicts) {
      const mine = wishes.find((each) => each.product_id === focal && each.addon_id === addon);
      const question = `${mine?.names}\n${DONE[theirs.rule] ?? "Undone"} by ${theirs.decided_by}, ${when(theirs.decided_at)}, after you opened this page.`;
      if (await ask(question, "Replace their decision")) await post("decide", [{ ...mine, seen: version }]);
    }
    await load();
  } catch (/** @type {any} */ error) {
    complain(`That was not saved. ${error.message}`);
  } finally {
    isSaving = false;
  }
}

/** @param {any} bundle */
async function chooseAddon({ focal }) {
  const dialog = one("#chooser");
  const [input, found] = [dialog.querySelector("input"), dialog.querySelector("div")];
  /** @param {any} product */
  const offer = (product) =>
    match(product, () => {
      dialog.close();
      one("#search").value = "";
      load({ tab: "products", q: "", product: focal.id, addon: product.id });
    });
  const show = async () => {
    const q = input.value;
    const listed = async () => (await get("view", { tab: "products", product: focal.id })).list.bundles.map((/** @type {any} */ each) => each.addon);
    try {
      const products = q.trim() ? (await get("search", { q })).products : await listed();
      if (q === input.value) found.replaceChildren(...(products.length ? products.map(offer) : ["No product has that name or id."]));
    } catch (/** @type {any} */ error) {
      found.replaceChildren(error.message);
    }
  };
  dialog.querySelector("h2").textContent = `Another add-on for ${focal.name}`;
  dialog.querySelector("form button").onclick = () => dialog.close();
  Object.assign(input, { value: "", oninput: show });
  found.replaceChildren();
  dialog.showModal();
  await show();
}

/** @param {{state: string, said: string | null} | null} job */
function drawJob(job) {
  const isRunning = ["queued", "running"].includes(job?.state ?? "");
  const hasFailed = job?.state === "failed";
  one("#publish").disabled = one("#test").disabled = isRunning;
  const failure = `Publishing stopped. ${job?.said ?? "The log of the DAG bundling_apply says why."}`;
  Object.assign(one("#job"), {
    hidden: !(isRunning || hasFailed || watchedJob),
    className: hasFailed ? "failed" : "",
    textContent: isRunning ? "Publishing…" : (hasFailed ? failure : (job?.said ?? "")).replaceAll("`", ""),
  });
  if (isRunning && !one("#job").dataset.polling) pollJob();
}

async function pollJob() {
  one("#job").dataset.polling = "yes";
  watchedJob = true;
  let state = "running";
  while (["queued", "running"].includes(state)) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    state = await get("job").then((job) => job.state, () => "unknown");
  }
  delete one("#job").dataset.polling;
  await load();
}

/** @param {string} test */
async function publish(test) {
  one("#publish").disabled = true;
  try {
    drawJob(await post("job", { test }));
  } catch (/** @type {any} */ error) {
    one("#publish").disabled = false;
    complain(`Nothing was published. ${error.message}`);
  }
}

async function startOrStopTest() {
  const starting = "One shopper in ten will see no bundle, so that we can measure what the approved bundles earn. Your decisions are published first.";
  const stopping = "Every shopper will see the approved bundles again. The result so far is kept.";
  const { value, textContent } = one("#test");
  if (await ask(value === "start" ? starting : stopping, textContent)) await publish(value);
}

async function undoLast() {
  const { focal, addon } = lastDecided;
  const { list } = await get("view", { tab: "products", product: focal.id, addon: addon.id });
  await decideOne(list.bundles[0], null);
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const target = /** @type {HTMLElement} */ (event.target);
  if (target.closest("input, select, dialog") || event.ctrlKey || event.metaKey || event.altKey) return;
  const row = target.closest("li");
  const step = { j: 1, k: -1 }[event.key];
  if (step) rows()[row ? rows().indexOf(row) + step : 0]?.focus();
  const name = { a: "approve", b: "block", u: "undo" }[event.key];
  /** @type {HTMLElement | null | undefined} */
  const button = name ? row?.querySelector(`button.${name}:not([hidden])`) : null;
  if (event.repeat) return;
  if (button) button.click();
  else if (name === "undo" && lastDecided) undoLast().catch((error) => complain(`That was not undone. ${error.message}`));
}

/** @type {ReturnType<typeof setTimeout>} */
let typing;
one("#search").value = place.q;
one("#search").oninput = () => {
  clearTimeout(typing);
  one("#bundles").replaceChildren(); // they belong to the last search
  typing = setTimeout(() => load({ q: one("#search").value, product: "", addon: "" }), TYPING_MS);
};
for (const tab of one("nav").children) {
  tab.onclick = () => load({ tab: tab.dataset.tab, q: (one("#search").value = ""), product: "", addon: "" });
}
/** @param {string} what */
const save = (what) => download(what).catch((error) => complain(`The file could not be made. ${error.message}`));
one("#aisle").onchange = () => load({ aisle: one("#aisle").value });
one("#publish").onclick = () => publish("leave");
one("#test").onclick = startOrStopTest;
one("#price-list").onclick = () => save("price-list");
one("#storefront").onclick = () => save(one("#storefront").value);
document.addEventListener("keydown", onKey);
followTheme();
load();
