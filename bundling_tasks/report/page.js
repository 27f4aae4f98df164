"use strict";
// Users' text enters the page only through textContent, or escaped for Plotly.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const emptyAisles = new Map(Object.entries(data.empty));
const SHORT_LIST = 8;
const MATCHES = 30;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function productButton(product, className = "link") {
  if (typeof product === "string") return product;
  const button = element("button", className, data.names[product]);
  button.onclick = () => {
    showProduct(product);
    byId("products").scrollIntoView();
  };
  return button;
}

function money(amount) {
  const { code, decimals } = data.currency;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return amount.toLocaleString("en", code ? { ...digits, style: "currency", currency: code } : digits);
}

// A table of bundles comes column by column, and a column of words as codes into its distinct texts.
const word = (column, row) => column.texts[column.codes[row]];

function bundlesWhere(table, isWanted) {
  return [...table.focal.keys()].filter(isWanted).map((row) => ({
    focal: table.focal[row], addon: table.addon[row], kind: word(table.bundle_type, row), reason: word(table.reason, row),
    listPrice: table.list_price[row], price: table.bundle_price[row], margin: table.margin[row], chance: table.chance[row],
  }));
}

function showBundles(list, bundles, whenNone) {
  const items = bundles.map(({ focal, addon, kind, listPrice, price, margin, chance, reason }) => {
    const figures = element("div", "price");
    if (price !== null) figures.append(price < listPrice ? element("s", "", money(listPrice)) : "", element("b", "", money(price)));
    if (margin !== null) figures.append(element("small", "", `margin ${money(margin)}`));
    // Before a test the chance is only a guess, so it is not shown.
    if (data.measured) figures.append(element("small", "", `expect ${(100 * chance).toFixed(1)}% to add it`));
    const pair = element("div", "pair", productButton(focal), " + ", productButton(addon));
    return element("li", "", pair, element("div", "why", element("span", `kind ${kind}`, kind), reason), figures);
  });
  byId(list).replaceChildren(...(items.length ? items : [element("li", "none", whenNone)]));
}

function showAisle(whole = false) {
  const inAisle = (table) => bundlesWhere(table, (row) => word(table.aisle, row) === byId("aisle").value);
  const ranked = inAisle(data.ranked);
  showBundles("ranked", whole ? ranked : ranked.slice(0, SHORT_LIST), `This aisle has no bundle tonight. ${emptyAisles.get(byId("aisle").value) ?? ""}`);
  showBundles("untried", inAisle(data.untried).slice(0, 3), "None looks promising in this aisle.");
  byId("more").hidden = whole || ranked.length <= SHORT_LIST;
  byId("more").textContent = `Show all ${ranked.length}`;
}

function showProduct(product) {
  byId("product").replaceChildren(data.names[product], " ", element("small", "", `${data.aisles[data.aisle[product]]} · id ${data.ids[product]}`));
  for (const [kind, { starts, rows }] of Object.entries(data.partners)) {
    byId(kind).replaceChildren(...rows.slice(starts[product], starts[product + 1]).map((other) => element("li", "", productButton(other))));
  }
  showBundles("own", bundlesWhere(data.byProduct, (row) => data.byProduct.focal[row] === product), "It leads no bundle tonight.");
}

let searchable;
function search() {
  searchable ??= data.names.map((name, product) => `${name} ${data.ids[product]}`.toLowerCase());
  const query = byId("search").value.trim();
  const words = query.toLowerCase().split(/\s+/);
  const found = data.ids.includes(query) ? [data.ids.indexOf(query)] : [];
  for (let product = 0; query && product < searchable.length; product++) {
    if (product !== found[0] && words.every((word) => searchable[product].includes(word))) found.push(product);
  }
  const buttons = found.slice(0, MATCHES).map((product) => productButton(product, ""));
  buttons.forEach((button, n) => button.append(element("small", "", ` id ${data.ids[found[n]]}`)));
  const counted = found.length ? `Matches: ${found.length.toLocaleString("en")}.` : "No product has that name or id.";
  byId("matches").replaceChildren(...(query ? [element("p", "how", counted), ...buttons] : []));
  byId("product").parentElement.hidden = Boolean(query) && !found.length;
  if (found.length) showProduct(found[0]);
}

// Plotly is large, so it is only started once a chart comes into view.
function plot(target, traces, layout) {
  if (!window.Plotly) document.head.append(element("script", "", byId("plotly").textContent));
  Plotly.react(target, traces, layout, { responsive: true, displayModeBar: false });
}

const forPlotly = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const PALETTE = ["#1f6f5c", "#d9822b", "#4a6fb5", "#b5476b", "#7a5ea8", "#8c9a2b", "#2aa5b8", "#8a5a3c", "#e3b505", "#e0614a"];

function drawMap() {
  const map = data.maps[byId("space").value];
  const keyword = byId("keyword").value.trim().toLowerCase();
  const groups = new Map();
  map.name.forEach((name, dot) => {
    const group = keyword ? (name.toLowerCase().includes(keyword) ? keyword : null) : map[byId("colour").value][dot];
    if (!groups.has(group)) groups.set(group, []);
    groups.get(group).push(dot);
  });
  const coloured = [...groups].filter(([group]) => group !== null).sort((a, b) => b[1].length - a[1].length).slice(0, PALETTE.length);
  const taken = new Set(coloured.flatMap(([, dots]) => dots));
  const trace = (name, dots, color) => ({
    name: forPlotly(name), mode: "markers", hoverinfo: "text", marker: { size: 6, color },
    x: dots.map((dot) => map.x[dot]), y: dots.map((dot) => map.y[dot]), text: dots.map((dot) => forPlotly(map.name[dot])),
  });
  const rest = trace("the rest", [...map.name.keys()].filter((dot) => !taken.has(dot)), "#d3dad6");
  const hidden = { visible: false };
  plot("map", [rest, ...coloured.map(([group, dots], n) => trace(group, dots, PALETTE[n]))], {
    xaxis: hidden, yaxis: { ...hidden }, margin: { l: 0, r: 0, t: 10, b: 0 }, legend: { orientation: "h", y: 0 },
    font: { family: "system-ui, sans-serif" },
  });
}

function whenSeen(target, draw) {
  const watcher = new IntersectionObserver((entries) => {
    if (entries.some((entry) => entry.isIntersecting)) {
      watcher.disconnect();
      draw();
    }
  }, { rootMargin: "200px" });
  watcher.observe(target);
}

const listedAisles = new Set(data.ranked.aisle.texts);
byId("aisle").append(...[...listedAisles].sort().map((aisle) => new Option(aisle, aisle)));
byId("aisle").append(...[...emptyAisles.keys()].map((aisle) => new Option(`${aisle}: no bundles`, aisle)));
byId("aisle").value = data.aisles.find((aisle) => listedAisles.has(aisle)) ?? data.aisles[0];
byId("aisle").onchange = () => showAisle();
byId("more").onclick = () => showAisle(true);
byId("search").oninput = search;
for (const id of ["space", "colour", "keyword"]) byId(id).oninput = drawMap;
showAisle();
showProduct(0);
whenSeen(byId("map"), drawMap);
const charts = JSON.parse(byId("charts").textContent);
document.querySelectorAll(".chart").forEach((target, n) => whenSeen(target, () => plot(target, charts[n].data, charts[n].layout)));
