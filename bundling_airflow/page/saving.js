// Sends decisions to the server one after another, so that none is lost however quickly they come.
import { ask, complain, one, when } from "./dom.js";
import { post } from "./server.js";

/** @type {Record<string, string>} */
export const DONE = { approve: "Approved", pin: "Pinned", block: "Blocked" };
/** What to do once something has been saved. */
export const afterSaving = { redraw: async () => {} };

/** @type {{steps: string[], said: string}[]} What was done here, for *Undo*. */
const done = [];
let last = Promise.resolve();
const IN_VIEW_MS = 15_000; // for which that stays over the list, before it moves to the foot of the page
/** @type {ReturnType<typeof setTimeout>} */
let settling;

/**
 * It runs when all that was asked for before it has finished.
 * @template Result
 * @param {() => Result | Promise<Result>} work @returns {Promise<Result | undefined>}
 */
export function inTurn(work) {
  const result = last.then(work).catch((error) => void complain(`That was not saved. ${error.message}`));
  last = result.then(() => {});
  return result;
}

/** @param {any} bundle @param {string | null} rule */
export function wishFor({ offer, name, version, decision }, rule) {
  const terms = rule === "block" ? { campaign: null, start: null, end: null } : {};
  return { ...offer, ...terms, rule, name, seen: version, replaces: decision && !decision.undone ? decision.key : null };
}

/** Asks before a loss or a very deep discount, of those whose price `isTyped`. @param {any[]} wishes */
async function confirmed(wishes) {
  const typed = wishes.filter((wish) => wish.isTyped);
  const previews = typed.length ? await post("preview", typed) : [];
  const questions = previews.filter((/** @type {any} */ each) => each.question).map((/** @type {any} */ each) => `${each.name}\n${each.question}`);
  if (questions.length && !(await ask(questions.join("\n\n"), "Save it all the same"))) return null;
  return wishes.map((wish) => (previews[typed.indexOf(wish)]?.pins ? { ...wish, rule: "pin" } : wish));
}

/** Call it `inTurn`. It gives false if the person thought better of it. @param {any[]} wanted @param {() => void} [onSaved] */
export async function save(wanted, onSaved = () => {}) {
  const wishes = await confirmed(wanted);
  if (!wishes) return false;
  const { steps, conflicts } = await post("decide", wishes);
  for (const { wish, theirs, version } of conflicts) {
    const question = `${wishes[wish].name}\n${DONE[theirs.rule] ?? "Undone"} by ${theirs.decided_by}, ${when(theirs.decided_at)}, after you opened this page.`;
    if (await ask(question, "Replace their decision")) steps.push(...(await post("decide", [{ ...wishes[wish], seen: version }])).steps);
  }
  const what = steps.length > 1 ? `${steps.length} offers` : wishes[0].name;
  if (steps.length) done.push({ steps, said: `${DONE[wishes[0].rule] ?? "Removed"}: ${what}.` });
  onSaved();
  await redraw();
  return true;
}

/** Call it `inTurn`. Without `steps`, it undoes the last thing that was done here. @param {string[]} [steps] */
export async function undo(steps = done.at(-1)?.steps) {
  if (!steps) return;
  const { undone } = await post("undo", steps);
  for (const each of done) each.steps = each.steps.filter((step) => !steps.includes(step));
  while (done.at(-1)?.steps.length === 0) done.pop();
  await redraw();
  if (undone < steps.length) complain("What has been decided again since then was left as it is.");
}

async function redraw() {
  await afterSaving.redraw();
  one("#done").hidden = !done.length;
  one("#done span").textContent = done.at(-1)?.said ?? "";
  one("#done").className = "fresh";
  clearTimeout(settling);
  settling = setTimeout(() => (one("#done").className = ""), IN_VIEW_MS);
}
