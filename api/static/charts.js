// Draws the charts. Supply is stacked beneath each demand line, and what the equipment draws hangs below zero.

import { $, element, say } from "./dom.js";
import { capitalised, date, number, site, time } from "./format.js";
import { listenForGestures } from "./gestures.js";

const INK = "#16212c";
const PRICES = { title: "Price per kWh", digits: 3, stack: [], drawn: [], lines: [["Grid", "price_per_kwh", "#4f46e5"]] };
const seriesOf = ({ label, field, colour }) => [label, field, colour];

// The site's legend gives one chart for each carrier, and one for each store. A battery is drawn both ways.
function chartsOf(legend) {
  const entries = legend.flatMap((entry) =>
    entry.field === "battery_kw" ? [{ ...entry, label: "Discharge", field: "discharge_kw" }, { ...entry, label: "Charge", field: "charge_kw", role: "use", colour: "#5aa9e6" }] : entry,
  );
  const flows = [...new Set(entries.map(({ carrier }) => carrier))].map((carrier) => {
    const those = (...roles) => entries.filter((entry) => entry.carrier === carrier && roles.includes(entry.role)).map(seriesOf);
    return { title: `${capitalised(carrier)}, kW`, height: carrier === "power" ? 220 : undefined, stack: those("supply"), drawn: those("use"), lines: those("load", "outlet") };
  });
  const levels = entries.filter(({ role }) => role === "level").map((entry) => ({ title: `${entry.label}, kWh`, stack: [seriesOf({ ...entry, label: "Stored" })], drawn: [], lines: [] }));
  return [...flows, ...levels, PRICES];
}

let charts = null; // those that this site has
let shown = { rows: [], range: [0, 1] }; // as given to `showCharts`

// Fades what is planned, and marks the present.
function markNow({ ctx, bbox, valToPos }) {
  const { now, range } = shown;
  if (now == null || now > range[1]) return;
  const x = Math.max(bbox.left, valToPos(now, "x", true));
  ctx.save();
  ctx.fillStyle = "#ffffff73";
  ctx.fillRect(x, bbox.top, bbox.left + bbox.width - x, bbox.height);
  if (now < range[0]) return ctx.restore();
  ctx.fillStyle = INK;
  ctx.fillRect(x, bbox.top - 12 * devicePixelRatio, devicePixelRatio, bbox.height + 12 * devicePixelRatio);
  ctx.font = `${11 * devicePixelRatio}px system-ui, sans-serif`;
  ctx.textAlign = "right";
  ctx.textBaseline = "bottom";
  ctx.fillText("now ", x, bbox.top);
  ctx.restore();
}

function markSlot({ ctx, bbox, valToPos }) {
  const { slot, range } = shown;
  if (!slot || slot[1] <= range[0] || slot[0] >= range[1]) return;
  const [left, right] = [Math.max(slot[0], range[0]), Math.min(slot[1], range[1])].map((at) => valToPos(at, "x", true));
  ctx.save();
  Object.assign(ctx, { fillStyle: "#3b82f633", strokeStyle: "#1d4f9c", lineWidth: devicePixelRatio });
  ctx.fillRect(left, bbox.top, right - left, bbox.height);
  ctx.strokeRect(left, bbox.top, right - left, bbox.height);
  ctx.restore();
}

// Ticks that are whole days apart need no time.
const tickLabels = (_, ticks, _axis, _space, step) => ticks.map((tick) => (step < 86400 ? time(tick) : date(tick, { year: undefined })));

function create(chart, gestures) {
  const keys = [...chart.stack, ...chart.drawn, ...chart.lines].map(([name, field, colour]) => {
    const [swatch, text] = [element("i"), element("span", "", name)];
    swatch.style.background = colour;
    return { name, field, text, node: element("span", "", swatch, text) };
  });
  const [title, holder] = [element("b", "", chart.title), element("div")];
  holder.role = "img";
  const figure = element("figure", "card", element("figcaption", "", title, ...keys.map((key) => key.node)), holder);
  // The chosen slot is explained right below the first chart.
  $("#charts")[chart === charts[0] ? "prepend" : "append"](figure);
  const readOut = ({ cursor, posToVal }) => {
    const at = posToVal(cursor.left, "x");
    const row = cursor.left >= 0 && shown.rows.findLast((each) => each.at <= at);
    say(title, chart.title + (row ? ` · ${time(row.demand_kw == null ? at : row.at, { weekday: "short", day: "numeric" })}` : ""));
    for (const { name, field, text } of keys) say(text, row ? `${name} ${number(row[field], chart.digits)}` : name);
  };
  const step = { paths: uPlot.paths.stepped({ align: 1 }), points: { show: false } };
  const axis = { stroke: "#566573", font: "11px system-ui, sans-serif", grid: { stroke: "#edf0f3", width: 1 }, ticks: { show: false } };
  const size = () => ({ width: holder.clientWidth, height: chart.height ?? 170 });
  const options = {
    ...size(),
    legend: { show: false },
    padding: [null, 32, null, null], // room for the label of a tick at the very end
    cursor: { drag: { x: false, setScale: false }, bind: { mousedown: () => null, dblclick: () => null }, y: false, points: { show: false }, sync: { key: "all" } },
    tzDate: (at) => uPlot.tzDate(new Date(at * 1000), site.timezone),
    scales: { x: { range: () => shown.range }, y: { range: (_, low, high) => [1.05 * Math.min(0, low ?? 0), 1.05 * Math.max(0, high ?? 0) || 1] } },
    axes: [{ ...axis, size: 28, space: 80, values: tickLabels }, { ...axis, size: 48 }],
    series: [
      {},
      ...[...chart.stack, ...chart.drawn].map(([, , colour]) => ({ ...step, fill: colour, width: 0 })).reverse(),
      ...chart.lines.map(([, , colour]) => ({ ...step, stroke: colour, width: 1.5 })),
    ],
    hooks: { draw: [markNow, markSlot], setCursor: [readOut] },
  };
  const plot = new uPlot(options, [[]], holder);
  new ResizeObserver(() => plot.setSize(size())).observe(holder);
  listenForGestures(plot, gestures);
  return plot;
}

// Each layer's outer edge. A slot from before a device was installed has null for it.
function edges(layers, sign) {
  return layers.map((_, top) => shown.rows.map((row) => (row.demand_kw == null ? null : sign * layers.slice(0, top + 1).reduce((sum, [, field]) => sum + (row[field] ?? 0), 0))));
}

// `what` has the `rows`, the `range` of time and its `name`, and perhaps `now` and the chosen `slot`, to be marked.
export function showCharts(status, what, gestures) {
  const { rows } = (shown = what);
  charts ??= chartsOf(status.legend);
  for (const chart of charts) {
    chart.plot ??= create(chart, gestures);
    chart.plot.root.parentElement.ariaLabel = `${chart.title}: ${what.name}`;
    const areas = [...edges(chart.stack, 1), ...edges(chart.drawn, -1)].reverse();
    chart.plot.setData([rows.map((row) => row.at), ...areas, ...chart.lines.map(([, field]) => rows.map((row) => row[field] ?? null))]);
  }
}
