// One place of an offer, in the editor: a product, a list to choose from, or a category.
import { button, element, match, whenTyped } from "./dom.js";
import { get } from "./server.js";

/** @typedef {{products: any[], category: ?string}} Place */

/**
 * @param {string} title
 * @param {Place} place It is changed as the person picks.
 * @param {() => void} changed
 * @param {{several?: boolean, categories?: string[], suggested?: () => Promise<any[]>, remove?: () => void}} [options]
 */
export function picker(title, place, changed, { several = false, categories = [], suggested = async () => [], remove } = {}) {
  const chosen = element("div", { className: "chosen" });
  const found = element("div", { className: "matches" });
  const input = element("input", { type: "search", autocomplete: "off", placeholder: "Name or id", ariaLabel: `${title}: name or id` });
  const options = [new Option("or any from a category", ""), ...categories.map((name) => new Option(name, name, false, name === place.category))];
  const category = element("select", { ariaLabel: `${title}: category`, hidden: !categories.length }, ...options);

  /** @param {any[]} products @param {?string} [named] */
  function fill(products, named = null) {
    Object.assign(place, { products, category: named });
    category.value = named ?? "";
    draw();
    changed();
  }

  function draw() {
    const without = (/** @type {any} */ product) => place.products.filter((each) => each !== product);
    const chips = place.products.map((each) => Object.assign(button(`${each.name} ×`, "chip", () => fill(without(each))), { ariaLabel: `Take out ${each.name}` }));
    const hint = place.products.length > 1 ? "The shopper chooses one of these." : several && place.products.length && "Add more to let the shopper choose.";
    chosen.replaceChildren(...chips, element("span", { className: "soft" }, hint || ""));
  }

  /** @param {any[]} products */
  function take(products) {
    const others = products.filter((each) => place.products.every((mine) => mine.id !== each.id));
    input.value = "";
    found.replaceChildren();
    fill(several ? [...place.products, ...others] : products);
    input.focus();
  }

  const search = whenTyped(
    async () => (input.value.trim() ? (await get("search", { q: input.value })).products : place.products.length ? [] : suggested()),
    (/** @type {any[]} */ products) => {
      const all = several && input.value.trim() && products.length > 1 ? [button(`Any of these ${products.length}`, "match", () => take(products))] : [];
      found.replaceChildren(...all, ...products.map((each) => match(each, () => take([each]))));
      if (input.value.trim() && !products.length) found.append("No product has that name or id.");
    },
    (message) => found.replaceChildren(message),
  );
  input.oninput = search;
  input.onfocus = () => found.children.length || search();
  input.onkeydown = (/** @type {KeyboardEvent} */ event) => void (event.key === "Enter" && event.preventDefault());
  category.onchange = () => fill([], category.value || null);
  draw();
  const tools = element("div", { className: "line" }, input, category, remove && button("Remove", "link", remove));
  return element("fieldset", {}, element("legend", {}, title), chosen, tools, found);
}
