// The dialog in which an offer of any kind is made or changed, with its campaign and its days.
import { button, complain, element, one, percent, whenTyped } from "./dom.js";
import { picker } from "./picker.js";
import { priceLines } from "./prices.js";
import { inTurn, save } from "./saving.js";
import { get, post } from "./server.js";

const MOST_ADDONS = 3;
const USUAL_PERCENT = 10;

/** @typedef {import("./picker.js").Place} Place */
/** @typedef {{quantity: number, way: string, amount: string}} Tier A pair or a set has one, whose quantity is not used. */

/** @returns {Place} */
const emptyPlace = () => ({ products: [], category: null });

/** @param {any} wish @returns {Tier} */
function tierOf({ places, value, price }) {
  const quantity = Math.max(places?.[0].quantity ?? 0, 2);
  if (price) return { quantity, way: "price", amount: String(price) };
  return { quantity, way: value === 1 ? "free" : "share", amount: String(value === undefined ? USUAL_PERCENT : percent(value)) };
}

class Editor {
  form = one("#editor form");
  /** @type {string[]} */
  categories = [];

  /** @param {any} wish That of the offer as it is, or an empty one. @param {boolean} withAnother Its add-on is to be replaced. */
  constructor(wish, withAnother) {
    this.wish = wish;
    const [main = emptyPlace(), ...addons] = (wish.places ?? []).map((/** @type {Place} */ { products, category }) => ({ products: [...products], category }));
    /** @type {Place} */
    this.main = main;
    /** @type {Place[]} */
    this.addons = addons.length && !withAnother ? addons : [emptyPlace()];
    this.tiers = [tierOf(wish)];
    this.form.elements.kind.value = wish.places?.length === 1 ? "multi_buy" : "bundle";
    for (const name of ["campaign", "start", "end"]) this.form.elements[name].value = wish[name] ?? "";
  }

  get isMultiBuy() {
    return this.form.elements.kind.value === "multi_buy";
  }

  /** One for each tier; none until every place is filled. */
  wishes() {
    const filled = [this.main, ...(this.isMultiBuy ? [] : this.addons)];
    if (!filled.every((place) => place.products.length || place.category)) return [];
    const places = filled.map(({ products, category }) => ({ choices: products.map((each) => each.id), category }));
    const [campaign, start, end] = ["campaign", "start", "end"].map((name) => this.form.elements[name].value || null);
    return this.shownTiers().map(({ quantity, way, amount }, number) => ({
      rule: this.wish.rule ?? "approve",
      name: filled.map((place) => place.category ?? place.products[0].name).join(" + "),
      places: this.isMultiBuy ? [{ ...places[0], quantity }] : places,
      value: way === "price" ? null : way === "free" ? 1 : Number(amount) / 100,
      price: way === "price" ? Number(amount) : null,
      ...{ campaign, start, end, isTyped: true, replaces: number ? null : this.wish.replaces },
    }));
  }

  shownTiers() {
    return this.isMultiBuy ? this.tiers : this.tiers.slice(0, 1);
  }

  preview = whenTyped(
    async () => (this.wishes().length && this.form.checkValidity() ? post("preview", this.wishes()) : []),
    (/** @type {any[]} */ quotes) => {
      const shown = quotes.map((each) => element("div", {}, element("p", { className: "pair" }, each.name), ...priceLines(each, true)));
      one("#preview").replaceChildren(...(shown.length ? shown : ["Fill in the products and the price, to see what a shopper pays."]));
    },
    (message) => this.say(message),
  );

  /** @param {string} message */
  say(message) {
    one("#preview").replaceChildren(element("p", { className: "problem" }, message));
  }

  draw() {
    const suggested = async () => {
      const [main] = this.main.products;
      const listed = main ? (await get("view", { tab: "products", product: main.id })).list.bundles : [];
      return listed.filter((/** @type {any} */ each) => each.is_plain && each.decision?.rule !== "block").map((/** @type {any} */ each) => each.offer.places[1].products[0]);
    };
    const addons = this.addons.map((place, number) => {
      const remove = this.addons.length > 1 ? () => this.change(() => this.addons.splice(number, 1)) : undefined;
      return picker(`Add-on ${number + 1}`, place, this.preview, { several: true, categories: this.categories, suggested, remove });
    });
    if (addons.length < MOST_ADDONS) addons.push(button("One more add-on", "link", () => this.change(() => this.addons.push(emptyPlace()))));
    one("#places").replaceChildren(picker(this.isMultiBuy ? "Product" : "Main product", this.main, this.preview), ...(this.isMultiBuy ? [] : addons));

    const top = this.tiers[this.tiers.length - 1];
    const another = button("One more tier", "link", () => this.change(() => this.tiers.push({ ...top, quantity: top.quantity + 1 })));
    one("#tiers").replaceChildren(...this.shownTiers().map((tier, number) => this.tierLine(tier, number)), this.isMultiBuy ? another : "");
    this.preview();
  }

  /** @param {() => unknown} how */
  change(how) {
    how();
    this.draw();
  }

  /** @param {Tier} tier @param {number} number */
  tierLine(tier, number) {
    const ways = this.isMultiBuy
      ? { share: "% off each", price: "One price for them all" }
      : { share: "% off the add-ons", free: "The add-ons are free", price: "One price for the whole" };
    if (!(tier.way in ways)) tier.way = "share";
    const way = element("select", { ariaLabel: "Kind of price" }, ...Object.entries(ways).map(([name, text]) => new Option(text, name, false, name === tier.way)));
    way.onchange = () => this.change(() => Object.assign(tier, { way: way.value, amount: way.value === "price" ? "" : String(USUAL_PERCENT) }));
    const limits = tier.way === "price" ? { ariaLabel: "Price" } : { ariaLabel: "Discount", max: 100 };
    const amount = element("input", { type: "number", min: 0, step: "any", required: true, value: tier.amount, ...limits });
    amount.oninput = () => (tier.amount = amount.value);
    const quantity = element("input", { type: "number", min: 2, required: true, value: tier.quantity });
    quantity.oninput = () => (tier.quantity = quantity.valueAsNumber);
    const remove = number > 0 && button("Remove", "link", () => this.change(() => this.tiers.splice(number, 1)));
    return element("div", { className: "line" }, this.isMultiBuy && element("label", {}, "Buy ", quantity), way, tier.way !== "free" && amount, remove);
  }

  /** @param {() => void} onSaved */
  async submit(onSaved) {
    if (!one("#editor").open) return; // as after a double click
    if (!this.wishes().length) return this.say("Choose a product for each place.");
    try {
      await save(this.wishes(), () => {
        one("#editor").close();
        onSaved();
      });
    } catch (/** @type {any} */ error) {
      this.say(error.message);
    }
  }
}

/** @param {any} wish @param {boolean} withAnother @param {() => void} onSaved */
export async function openEditor(wish, withAnother, onSaved) {
  const editor = new Editor(wish, withAnother);
  try {
    editor.categories = await get("categories");
  } catch (/** @type {any} */ error) {
    return complain(error.message);
  }
  one("#editor h2").textContent = wish.places ? "Change the offer" : "A new offer";
  for (const kind of editor.form.elements.kind) kind.onchange = () => editor.draw();
  editor.form.oninput = editor.preview;
  editor.form.onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    inTurn(() => editor.submit(onSaved));
  };
  one("#editor .cancel").onclick = () => one("#editor").close();
  one("#preview").replaceChildren();
  editor.draw();
  one("#editor").showModal();
  if (withAnother || !wish.places) one("#places").querySelectorAll("input")[Number(withAnother)].focus();
}
