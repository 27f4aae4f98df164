// What every part of the page builds on. Users' text enters it only as text nodes.

export const TYPING_MS = 200; // after the last key, before the server is asked

/** @param {string} selector @returns {any} */
export const one = (selector) => document.querySelector(selector);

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

/** @param {string} text @param {string} className @param {() => unknown} act */
export function button(text, className, act) {
  // The second click of a double click may land on whatever has taken the first button's place.
  const onclick = (/** @type {MouseEvent} */ event) => event.detail > 1 || act();
  return element("button", { type: "button", className, onclick }, text);
}

/** @param {string} time */
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** A shop's day is the same wherever it is read. @param {string} day */
export const onDay = (day) => new Date(day).toLocaleDateString(undefined, { dateStyle: "medium", timeZone: "UTC" });

/** @param {number} share */
export const percent = (share) => Number((100 * share).toFixed(2));

/** @param {string} text */
export function complain(text) {
  Object.assign(one("#message"), { textContent: text, hidden: !text });
}

/** @param {string} question @param {string} yes @returns {Promise<boolean>} */
export function ask(question, yes) {
  const dialog = one("#question");
  dialog.querySelector("p").textContent = question;
  dialog.querySelector("[value=yes]").textContent = yes;
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/**
 * A function to call on each key. Once the typing pauses it asks, and shows the answer unless more has been typed.
 * @template Answer
 * @param {() => Promise<Answer>} request @param {(answer: Answer) => void} show @param {(message: string) => void} fail
 */
export function whenTyped(request, show, fail) {
  let latest = 0;
  return async () => {
    const mine = ++latest;
    await new Promise((resolve) => setTimeout(resolve, TYPING_MS));
    try {
      const answer = mine === latest && (await request());
      if (mine === latest) show(/** @type {Answer} */ (answer));
    } catch (/** @type {any} */ error) {
      if (mine === latest) fail(error.message);
    }
  };
}

/** @param {any} product @param {() => void} choose @param {boolean} [current] */
export function match(product, choose, current = false) {
  const details = element("span", { className: "soft" }, `id ${product.id} · ${product.price ?? "no price"}`);
  return element("button", { type: "button", className: "match", onclick: choose, ariaCurrent: String(current) }, product.name, details);
}
