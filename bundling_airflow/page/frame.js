// The page usually lies in a frame of Airflow's UI, and shares its address and its colours.

/** The window whose address bar the person sees. */
const outer = window.frameElement ? window.parent : window;
/** @type {Set<string>} That it has had for this page. Airflow changes the path once the frame has loaded. */
const ownPaths = new Set();

/** @returns {Record<string, string>} */
export function readAddress() {
  return Object.fromEntries(new URLSearchParams(outer.location.hash.slice(1)));
}

/** @param {Record<string, string>} place @param {boolean} isAStep */
export function writeAddress(place, isAStep) {
  const filled = Object.entries(place).filter(([, value]) => value);
  const { pathname, search } = outer.location;
  ownPaths.add(pathname);
  const hash = `#${new URLSearchParams(filled)}`;
  outer.history[isAStep && hash !== outer.location.hash ? "pushState" : "replaceState"](outer.history.state, "", pathname + search + hash);
}

/** For *Back* and *Forward* within this page. @param {() => void} listener */
export function onBack(listener) {
  const leaving = new AbortController();
  outer.addEventListener("popstate", () => ownPaths.has(outer.location.pathname) && listener(), { signal: leaving.signal });
  addEventListener("pagehide", (event) => event.persisted || leaving.abort());
}

export function followTheme() {
  const airflow = outer.document.documentElement;
  const chosen = localStorage.getItem("theme");
  const darkByItself = chosen === "dark" || (chosen !== "light" && matchMedia("(prefers-color-scheme: dark)").matches);
  const follow = () => {
    document.documentElement.classList.toggle("dark", outer === window ? darkByItself : airflow.classList.contains("dark"));
  };
  if (outer !== window) new MutationObserver(follow).observe(airflow, { attributeFilter: ["class"] });
  follow();
}
