// What the offers sold between two days: in all, day by day, by campaign and by offer.
import { element, onDay } from "./dom.js";

const DAY_MS = 86_400_000;
const MOST_BARS = 800; // of a longer span, only the latest days are plotted
const COLUMNS = { views: "Views", orders: "Orders", revenue: "Revenue", discount_given: "Discounts", margin: "Margin" };

/** @param {any} figure */
const text = (figure) => figure?.toLocaleString() ?? "unknown";

/** @param {string} title @param {any[]} rows @param {(row: any) => string} nameOf */
function table(title, rows, nameOf) {
  const head = element("tr", {}, ...[title, ...Object.values(COLUMNS)].map((name) => element("th", { scope: "col" }, name)));
  const line = (/** @type {any} */ row) =>
    element("tr", {}, element("th", { scope: "row" }, nameOf(row)), ...Object.keys(COLUMNS).map((name) => element("td", {}, text(row[name]))));
  return rows.length > 0 && element("div", { className: "wide" }, element("table", {}, element("thead", {}, head), element("tbody", {}, ...rows.map(line))));
}

/** A bar of revenue for each day, with its discounts on top. @param {any} sales */
function plot({ first, last, days }) {
  const sold = new Map(days.map((/** @type {any} */ each) => [each.day, each]));
  const tallest = days.reduce((/** @type {any} */ best, /** @type {any} */ each) => (each.revenue + each.discount > best.revenue + best.discount ? each : best));
  const most = tallest.revenue + tallest.discount || 1;
  const from = Math.max(Date.parse(first), Date.parse(last) - MOST_BARS * DAY_MS);
  const bars = [];
  for (let time = from; time <= Date.parse(last); time += DAY_MS) {
    const day = new Date(time).toISOString().slice(0, 10);
    const { revenue = 0, discount = 0, text: amounts } = sold.get(day) ?? {};
    const part = (/** @type {string} */ className, /** @type {number} */ amount) => element("i", { className, style: `height: ${(100 * amount) / most}%` });
    const title = `${onDay(day)}: ${amounts ? `${amounts[0]} of revenue, and ${amounts[1]} of discounts` : "nothing"}`;
    bars.push(element("span", { title }, part("discount", discount), part("revenue", revenue)));
  }
  const caption = `Each day's revenue, with its discounts on top. The tallest is ${onDay(tallest.day)}, with ${tallest.text[0]} and ${tallest.text[1]}.`;
  const ends = [new Date(from).toISOString(), last].map((day) => element("span", {}, onDay(day)));
  const chart = element("div", { className: "bars", role: "img", ariaLabel: caption }, ...bars);
  return element("figure", {}, chart, element("div", { className: "ends soft" }, ...ends), element("figcaption", { className: "soft" }, caption));
}

/** @param {any} sales */
export function salesReport(sales) {
  const { total, days, foreign_orders: foreign } = sales;
  const counted = `Sales are counted each night, and so far up to ${onDay(sales.counted_to)}.`;
  if (!days.length) return [element("p", {}, `No offer was seen or sold on those days. ${counted}`)];
  const totals = Object.entries(COLUMNS).map(([name, title]) => element("div", {}, element("dt", {}, title), element("dd", {}, text(total[name]))));
  const notes = [
    counted,
    "Revenue is what was paid for the offers' own products, and much of it would have come anyway.",
    total.margin === null && "A margin is unknown where the catalogue lacks a cost.",
    foreign > 0 && `The amounts leave out ${foreign.toLocaleString()} orders in other currencies.`,
  ];
  return [
    element("dl", {}, ...totals),
    plot(sales),
    table("Campaign", sales.campaigns, (row) => row.campaign),
    table("Offer", sales.offers, (row) => (row.kind === "after_order" ? `${row.name} (after an order)` : row.name)),
    element("p", { className: "soft" }, notes.filter(Boolean).join(" ")),
  ].filter(Boolean);
}
