// Keeps the widget in step with what WooCommerce changes without loading a page.
(() => {
  "use strict";
  const page = /** @type {any} */ (window);
  /** @returns {any} */
  const widget = () => document.querySelector("bundling-offer");

  page.jQuery(document.body).on("found_variation", (/** @type {unknown} */ _, /** @type {any} */ variation) => {
    widget()?.setAttribute("variant", variation.variation_id);
  });

  addEventListener("load", () => {
    /** @type {string | undefined} */
    let before;
    page.wp?.data?.subscribe(() => {
      const cart = page.wp.data.select("wc/store/cart")?.getCartData();
      const now = JSON.stringify([cart?.totals.total_price, cart?.items.map((/** @type {any} */ item) => item.key)]);
      if (before && now !== before) widget()?.reload?.();
      before = now;
    });
  });
})();
