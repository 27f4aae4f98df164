// <bundling-offer>: shows a bundle, adds it with one click, and logs when it was really seen.
// docs/serving.md describes its attributes. The shop's text enters the page only through textContent.
(() => {
  "use strict";
  if (customElements.get("bundling-offer")) return;

  /**
   * @typedef {{price: string, offer_price: string, in_cart?: boolean}} Priced
   * @typedef {Priced & {variant_id: string, label: string, in_stock: boolean}} Variant
   * @typedef {Priced & {product_id: string, name: string, image: ?string, url: ?string, variant_id?: ?string, variants: Variant[]}} Item
   * @typedef {{token: string, currency: string, items: Item[]}} Offer
   * @typedef {{offers: Offer[], token?: string, consent?: boolean, add_url?: string, add_fields?: Record<string, string>}} Answer
   */

  const SERVICE = new URL(".", /** @type {HTMLScriptElement} */ (document.currentScript).src);
  const PATIENCE_MS = 3000; // after that the page stays as if we were not there
  const SEEN_MS = 1000; // as in the IAB's rule for a viewable advertisement
  const KEPT = "bundling-tokens";
  const MOST_KEPT = 200;
  const MOST_SENT = 10;
  const WORDS = {
    title: "Buy them together",
    "title-cart": "Goes well with your cart",
    add: "Add both",
    "add-cart": "Add to cart",
    "add-one": "Add {name}",
    "with-your": "With your {name}",
    off: "{share} off",
    together: "Together: {price}",
    was: "instead of {price}",
    saving: "You save {price}",
    choose: "Choose: {name}",
    "sold-out": "{label} (sold out)",
    added: "Added to your cart.",
    failed: "This offer could not be added. Please reload the page.",
  };
  const STYLE = `
    :host { display: block; font: inherit; color: inherit }
    :host([hidden]) { display: none }
    section { box-sizing: border-box; margin: 1em 0; padding: 1em; border: 1px solid #8886; border-radius: .4em }
    h2 { margin: 0 0 .7em; font: inherit; font-weight: bold }
    ul { display: flex; flex-wrap: wrap; gap: 1em; margin: 0; padding: 0; list-style: none }
    li { display: flex; flex: 1 1 13em; gap: .7em; min-width: 0; overflow-wrap: anywhere }
    li div { display: grid; grid-template-columns: minmax(0, 1fr); gap: .2em; align-content: start; min-width: 0 }
    img { flex: none; width: 4.5em; height: 4.5em; object-fit: contain }
    a { color: inherit }
    s { opacity: .75 }
    :focus-visible { outline: 3px solid; outline-color: var(--bundling-focus, Highlight); outline-offset: 2px }
    select, button { box-sizing: border-box; max-width: 100%; min-width: 0; overflow-wrap: anywhere; min-height: 44px; font: inherit }
    p { margin: .8em 0 }
    p:empty { margin: 0 }
    button { padding: 0 1.4em; border: 2px solid; border-radius: .3em; font-weight: bold; cursor: pointer;
      color: var(--bundling-button-text, inherit); background: var(--bundling-button, transparent) }
    button[aria-disabled=true] { opacity: .6; cursor: wait }`;

  /**
   * @template {keyof HTMLElementTagNameMap} Tag
   * @param {Tag} tag
   * @param {object} [properties]
   * @param {(Node | string)[]} children
   */
  function make(tag, properties, ...children) {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  }

  /** A catalogue's link may not run a script. @param {?string} address */
  function safeAddress(address) {
    try {
      const url = new URL(address ?? "", location.href);
      return address && ["http:", "https:"].includes(url.protocol) ? url.href : null;
    } catch {
      return null;
    }
  }

  /** The shopper's earlier tokens by main product, with which they keep their bundle in a test. */
  function keptTokens() {
    try {
      return /** @type {Map<string, string>} */ (new Map(JSON.parse(localStorage.getItem(KEPT) ?? "[]")));
    } catch {
      return /** @type {Map<string, string>} */ (new Map());
    }
  }

  /** @param {string} product @param {string} token */
  function keepToken(product, token) {
    const kept = keptTokens();
    kept.delete(product);
    try {
      localStorage.setItem(KEPT, JSON.stringify([...kept.set(product, token)].slice(-MOST_KEPT)));
    } catch {
      // Storage is full or forbidden, and the shopper may then get a later night's bundle.
    }
  }

  class BundlingOffer extends HTMLElement {
    root = this.attachShadow({ mode: "open" });
    /** @type {Answer} */
    answer = { offers: [] };
    /** @type {?IntersectionObserver} */
    watcher = null;

    static observedAttributes = ["variant"];

    connectedCallback() {
      this.reload();
    }

    attributeChangedCallback() {
      if (this.answer.offers.length) this.show(this.answer);
    }

    /** The shop calls it when the cart has changed and the page has not. */
    async reload() {
      try {
        const response = await fetch(this.source(), { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
        if (response.ok) this.show(await response.json());
      } catch {
        this.root.replaceChildren();
      }
      this.dispatchEvent(new CustomEvent("bundling-loaded", { bubbles: true }));
      this.dataset.loaded = "";
    }

    disconnectedCallback() {
      this.watcher?.disconnect();
    }

    /** The shop's own address for offers, or else the service's. */
    source() {
      const url = new URL(this.getAttribute("src") ?? new URL("v1/offers", SERVICE), location.href);
      for (const name of ["product", "shopper"]) {
        const value = this.getAttribute(name);
        if (value) url.searchParams.set(name, value);
      }
      for (const id of JSON.parse(this.getAttribute("cart") ?? "[]")) url.searchParams.append("cart", id);
      const kept = keptTokens();
      const product = this.getAttribute("product");
      const tokens = product ? [kept.get(product) ?? []].flat() : [...kept.values()].slice(-MOST_SENT);
      for (const token of tokens) url.searchParams.append("token", token);
      return url;
    }

    /** @param {keyof WORDS} name @param {Record<string, string>} [values] */
    words(name, values = {}) {
      const text = this.getAttribute(`text-${name}`) ?? WORDS[name];
      return text.replace(/{(\w+)}/g, (whole, key) => values[key] ?? whole);
    }

    /** @param {Answer} answer */
    show(answer) {
      this.answer = answer;
      this.watcher?.disconnect();
      this.root.replaceChildren();
      const [offer] = answer.offers;
      if (offer) {
        this.root.replaceChildren(make("style", {}, STYLE), this.card(offer));
        this.whenSeen(offer.token, "view", offer.items[0].product_id);
      } else if (answer.token) {
        this.root.replaceChildren(make("style", {}, ":host { display: block }"));
        this.whenSeen(answer.token, "holdout", this.getAttribute("product"));
      }
    }

    /**
     * A held-out shopper has no card, so for everyone it is the element's top edge that is watched: it must lie
     * in the upper part of the window, where half of a card below it would show.
     * @param {string} token @param {string} action @param {?string} product
     */
    whenSeen(token, action, product) {
      const edge = make("div");
      this.root.prepend(edge);
      let timer = 0;
      let inView = false;
      const update = () => {
        clearTimeout(timer);
        if (inView && document.visibilityState === "visible") timer = window.setTimeout(seen, SEEN_MS);
      };
      const seen = () => {
        this.watcher?.disconnect();
        document.removeEventListener("visibilitychange", update);
        clearTimeout(timer);
        this.markSeen = () => {};
        if (this.consents() && product) keepToken(this.getAttribute("product") ?? product, token);
        this.log(token, action);
      };
      this.markSeen = seen;
      document.addEventListener("visibilitychange", update);
      this.watcher = new IntersectionObserver(
        (entries) => {
          inView = entries[entries.length - 1].isIntersecting && edge.checkVisibility?.({ opacityProperty: true, visibilityProperty: true }) !== false;
          update();
        },
        { rootMargin: "0px 0px -100px 0px" },
      );
      this.watcher.observe(edge);
    }

    /** A shopper who acts on the card has seen it, however quickly. */
    markSeen = () => {};

    consents() {
      return this.answer.consent ?? this.hasAttribute("shopper");
    }

    /** @param {string} token @param {string} action */
    log(token, action) {
      if (!this.consents()) return;
      const request = { method: "POST", keepalive: true, headers: { "Content-Type": "application/json" } };
      fetch(new URL("v1/events", SERVICE), { ...request, body: JSON.stringify({ token, action }) }).catch(() => {});
    }

    /** In the cart it shows the add-on alone, since the main product is the shopper's own. @param {Offer} offer */
    card(offer) {
      const inCart = !this.hasAttribute("product");
      const choices = offer.items.map((item, place) => (inCart && place === 0 ? null : this.variantChoice(item, place)));
      const chosen = () => offer.items.map((item, place) => item.variants.find((each) => each.variant_id === choices[place]?.value) ?? item);
      const money = this.moneyFormat(offer);
      const prices = offer.items.map(() => make("span"));
      const total = make("p", { part: "price", ariaLive: "polite" });
      const button = make("button", { type: "button", part: "button" });
      const redraw = () => {
        const sum = (/** @type {"price" | "offer_price"} */ field) => chosen().reduce((all, each) => all + Number(each[field]), 0);
        const [listed, paid] = [sum("price"), sum("offer_price")];
        const saving = `${this.words("saving", { price: money(listed - paid) })}.`;
        chosen().forEach((each, place) => prices[place].replaceChildren(...this.priceOf(each, money)));
        if (inCart) total.textContent = `${this.words("with-your", { name: offer.items[0].name })}. ${paid < listed ? saving : ""}`;
        else total.replaceChildren(make("strong", {}, this.words("together", { price: money(paid) })));
        if (!inCart && paid < listed) total.append(` ${this.words("was", { price: money(listed) })}. ${saving}`);
        const missing = offer.items.filter((_, place) => !chosen()[place].in_cart);
        button.textContent = inCart ? this.words("add-cart") : missing.length === 1 ? this.words("add-one", { name: missing[0].name }) : this.words("add");
      };
      redraw();

      const status = make("p", { role: "status" });
      button.onclick = () => this.add(offer, choices.map((choice) => choice?.value ?? ""), button, status);
      const items = offer.items.map((item, place) => this.itemRow(item, offer.token, prices[place], choices[place]));
      const title = this.words(inCart ? "title-cart" : "title");
      const parts = [make("h2", { part: "title" }, title), make("ul", {}, ...items.slice(inCart ? 1 : 0)), total, button, status];
      return make("section", { part: "card", ariaLabel: title, onchange: redraw }, ...parts);
    }

    /** @param {Priced} priced @param {(amount: number) => string} money */
    priceOf(priced, money) {
      const [listed, paid] = [Number(priced.price), Number(priced.offer_price)];
      if (paid >= listed) return [money(paid)];
      const share = new Intl.NumberFormat(this.language(), { style: "percent" }).format(1 - paid / listed);
      return [make("s", {}, money(listed)), ` ${money(paid)} `, make("b", { part: "share" }, this.words("off", { share }))];
    }

    language() {
      return this.closest("[lang]")?.getAttribute("lang")?.replace("_", "-") || undefined;
    }

    /** @param {Offer} offer @returns {(amount: number) => string} */
    moneyFormat(offer) {
      const digits = offer.items[0].price.split(".")[1]?.length ?? 0;
      const shape = { minimumFractionDigits: digits, maximumFractionDigits: digits };
      const options = offer.currency === "XXX" ? shape : { ...shape, style: /** @type {const} */ ("currency"), currency: offer.currency };
      return new Intl.NumberFormat(this.language(), options).format;
    }

    /** It starts at the page's own variant, or else at one that is in the cart. @param {Item} item @param {number} place */
    variantChoice(item, place) {
      if (!item.variants.length) return null;
      const wanted = (place === 0 && this.getAttribute("variant")) || item.variant_id;
      const inStock = item.variants.filter((variant) => variant.in_stock);
      const first = inStock.find((variant) => variant.variant_id === wanted) ?? inStock.find((variant) => variant.in_cart) ?? inStock[0];
      const options = item.variants.map((variant) => {
        const label = variant.in_stock ? variant.label : this.words("sold-out", { label: variant.label });
        return make("option", { value: variant.variant_id, disabled: !variant.in_stock, selected: variant === first }, label);
      });
      return make("select", { part: "variant", ariaLabel: this.words("choose", { name: item.name }) }, ...options);
    }

    /** @param {Item} item @param {string} token @param {HTMLElement} price @param {?HTMLSelectElement} choice */
    itemRow(item, token, price, choice) {
      const [image, link] = [safeAddress(item.image), safeAddress(item.url)];
      const onclick = () => {
        this.markSeen();
        this.log(token, "click");
      };
      const name = link ? make("a", { href: link, onclick }, item.name) : make("span", {}, item.name);
      const row = make("li", { part: "item" }, make("div", {}, name, price, choice ?? ""));
      if (image) row.prepend(make("img", { src: image, alt: "", loading: "lazy" }));
      return row;
    }

    /** @param {Offer} offer @param {string[]} variants @param {HTMLButtonElement} button @param {HTMLElement} status */
    async add(offer, variants, button, status) {
      if (button.ariaDisabled === "true") return; // not `disabled`, which would lose the keyboard's place
      this.markSeen();
      this.log(offer.token, "click");
      this.dispatchEvent(new CustomEvent("bundling-add", { bubbles: true, detail: { offer, variants } }));
      if (!this.answer.add_url) return;
      button.ariaDisabled = "true";
      const fields = { ...this.answer.add_fields, token: offer.token, main_variant: variants[0], addon_variant: variants[1] };
      try {
        const response = await fetch(this.answer.add_url, { method: "POST", body: new URLSearchParams(fields) });
        const result = await response.json();
        status.textContent = response.ok ? this.words("added") : (result.message ?? this.words("failed"));
        if (response.ok) return location.assign(result.redirect);
      } catch {
        status.textContent = this.words("failed");
      }
      button.ariaDisabled = "false";
    }
  }

  customElements.define("bundling-offer", BundlingOffer);
})();
