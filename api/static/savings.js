// Savings for each day of the month on show, and for each month of its year. Each leads to its own charts.

import { lookUp } from "./client.js";
import { $, element, redraw, say } from "./dom.js";
import { ESTIMATES, estimatesIn } from "./estimates.js";
import { date, money, number, seconds } from "./format.js";
import { latest } from "./latest.js";
import { addressOf, go } from "./place.js";

const [daysOf, monthsOf] = [latest(), latest()];
const only = (item, parts) => date(seconds(item.since), { weekday: undefined, day: undefined, month: undefined, year: undefined, ...parts });
const sum = (items, field) => items.reduce((total, item) => total + (item[field] ?? 0), 0);
const sums = (items, fields) => Object.fromEntries(fields.map((field) => [field, sum(items, field)]));

const DAYS = {
  card: "#by-day",
  view: "day",
  name: (item) => only(item, { weekday: "short", day: "numeric" }),
  label: (_, index) => (index === 0 || index % 5 === 4 ? String(index + 1) : ""),
};
const MONTHS = { card: "#by-month", view: "month", name: (item) => only(item, { month: "long" }), label: (item) => only(item, { month: "short" }).slice(0, 3) };

const placeOf = ({ view }, { period }) => ({ view, day: view === "day" ? period : `${period}-01` });

function open(place) {
  go(place);
  $("#travel").scrollIntoView();
}

function columns(kind, items, chosen) {
  const savings = items.map((item) => item.saving);
  const [top, bottom] = [Math.max(0, ...savings), Math.min(0, ...savings)];
  const percent = (amount) => `${(100 * amount) / (top - bottom || 1)}%`;
  return items.map((item, index) => {
    const bar = element("i", item.saving < 0 ? "loss" : "");
    Object.assign(bar.style, { bottom: percent(Math.min(0, item.saving) - bottom), height: percent(Math.abs(item.saving)) });
    const column = element("div", item.period === chosen ? "chosen" : "", element("div", "track", item.measured_hours ? bar : ""), element("span", "", kind.label(item, index)));
    column.title = `${kind.name(item)}: ${item.measured_hours ? money(item.saving, 2) : "nothing is stored"}`;
    column.onclick = () => open(placeOf(kind, item));
    return column;
  });
}

function table(kind, items, word) {
  const isCompared = items.some((item) => item.added_saving != null);
  const titles = [kind.view === "day" ? "Day" : "Month", "Hours", "Cost", word, ...(isCompared ? ["Would have added"] : [])];
  const digits = kind.view === "day" && !isCompared ? 2 : 0;
  const rows = items.filter((item) => item.measured_hours).map((item) => {
    const link = Object.assign(element("a", "", kind.name(item)), { href: addressOf(placeOf(kind, item)) });
    link.onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      open(placeOf(kind, item));
    };
    const amounts = [item.cost, item.saving, ...(isCompared ? [item.added_saving] : [])].map((amount) => money(amount, digits));
    return element("tr", "", element("th", "", link), ...[number(item.measured_hours), ...amounts].map((text) => element("td", "", text)));
  });
  return [element("thead", "", element("tr", "", ...titles.map((title) => element("th", "", title)))), element("tbody", "", ...rows)];
}

function show(kind, { answer: items, trouble }, name, word, chosen) {
  const card = $(kind.card);
  card.ariaBusy = !items && !trouble;
  if (!items && !trouble) return;
  const hours = sum(items ?? [], "measured_hours");
  const note = hours ? `Against the grid and the boiler alone, over ${number(hours)} measured hours${estimatesIn(sums(items, ESTIMATES))}.` : "Nothing is stored for this period.";
  say($("h2", card), `${word} by ${kind.view}, ${name}`);
  say($("p", card), trouble ? `The savings cannot be read: ${trouble}.` : note);
  say($(".total", card), hours ? money(sum(items, "saving")) : "");
  $("details", card).hidden = !hours;
  redraw($(".columns", card), [items, chosen], () => columns(kind, items ?? [], chosen));
  redraw($("table", card), [items, word], () => table(kind, items ?? [], word));
}

// A year is slow to add up, so the month on show is kept current from its days instead.
function withDays(months, month, days) {
  const totals = sums(days, ["cost", "saving", "measured_hours", ...ESTIMATES]);
  if (days.some((day) => day.added_saving != null)) totals.added_saving = sum(days, "added_saving");
  return months.map((item) => (item.period === month ? { ...item, ...totals } : item));
}

// `booked` changes whenever a slot has been stored.
export function showSavings({ view, day }, { today, booked, shadow }) {
  const [month, year] = [7, 4].map((length) => (day ?? today).slice(0, length));
  const load = (period) => async () => (await lookUp(`savings/breakdown?period=${period}`)).items;
  const days = daysOf(month, today.startsWith(month) ? booked : null, load(month));
  const months = monthsOf(year, today.startsWith(year) ? today : null, load(year));
  const word = shadow ? "Would have saved" : "Saved";
  const monthName = new Date(`${month}-01`).toLocaleDateString("en-GB", { timeZone: "UTC", month: "long", year: "numeric" });
  show(DAYS, days, monthName, word, view === "day" ? day : null);
  show(MONTHS, months.answer && days.answer ? { answer: withDays(months.answer, month, days.answer) } : months, year, word, view === "now" ? null : month);
}
