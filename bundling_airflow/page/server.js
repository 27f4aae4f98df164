// Requests to bundling_airflow/review.py. Each failure becomes an error with a sentence for the merchandiser.

/** @param {string} path @param {RequestInit} [options] */
async function request(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("Airflow cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401) throw new Error("You have been signed out. Reload the page to sign in again.");
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(typeof detail === "string" ? detail.replaceAll("`", "") : `Airflow answered with error ${response.status}.`);
}

/** @param {string} path @param {Record<string, string>} [query] */
export async function get(path, query = {}) {
  return (await request(`${path}?${new URLSearchParams(query)}`)).json();
}

/** @param {string} path @param {unknown} body */
export async function post(path, body) {
  const headers = { "Content-Type": "application/json", "X-Requested-With": "bundling" };
  return (await request(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** @param {string} what */
export async function download(what) {
  const response = await request(`download/${what}`);
  const link = document.createElement("a");
  link.download = response.headers.get("Content-Disposition")?.split('"')[1] ?? what;
  link.href = URL.createObjectURL(await response.blob());
  link.click();
}
