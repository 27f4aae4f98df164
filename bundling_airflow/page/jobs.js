// Publishing, and starting or stopping a test. Each is a run of a DAG, which the page watches.
import { ask, complain, one } from "./dom.js";
import { afterSaving, inTurn } from "./saving.js";
import { get, post } from "./server.js";

const POLL_MS = 2000;
let isPolling = false;
let hasWatched = false;

/** @param {{state: string, said: string | null} | null} job */
export function drawJob(job) {
  const isRunning = ["queued", "running"].includes(job?.state ?? "");
  const hasFailed = job?.state === "failed";
  one("#publish").disabled = one("#test").disabled = isRunning;
  const failure = `Publishing stopped. ${job?.said ?? "The log of the DAG bundling_apply says why."}`;
  Object.assign(one("#job"), {
    hidden: !(isRunning || hasFailed || hasWatched),
    className: hasFailed ? "failed" : "",
    textContent: isRunning ? "Publishing…" : (hasFailed ? failure : (job?.said ?? "")).replaceAll("`", ""),
  });
  if (isRunning && !isPolling) poll();
}

async function poll() {
  isPolling = hasWatched = true;
  let state = "running";
  while (["queued", "running"].includes(state)) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    state = await get("job").then((job) => job.state, () => "unknown");
  }
  isPolling = false;
  await afterSaving.redraw();
}

/** It waits for decisions that are still being saved. @param {string} test */
export async function publish(test) {
  one("#publish").disabled = true;
  await inTurn(() => {});
  try {
    drawJob(await post("job", { test }));
    one("#job").scrollIntoView({ block: "nearest" });
  } catch (/** @type {any} */ error) {
    one("#publish").disabled = false;
    complain(`Nothing was published. ${error.message}`);
  }
}

export async function startOrStopTest() {
  const { value, textContent } = one("#test");
  try {
    const question = value === "start" ? await get("outlook") : "Every shopper will see the approved offers again. The result so far is kept.";
    if (await ask(question, textContent)) await publish(value);
  } catch (/** @type {any} */ error) {
    complain(`The test was not started. ${error.message}`);
  }
}
