// Explains one slot: what was measured in it, each decision with its inputs and reasons, and what else happened.

import { boundsOf, clockAt, dayAt, instantOf } from "./calendar.js";
import { lookUp } from "./client.js";
import { $, element, redraw, say } from "./dom.js";
import { duration, fullTime, iso, kw, mass, money, number, seconds, time } from "./format.js";
import { latest } from "./latest.js";
import { eventText } from "./overview.js";
import { currentPlace, go } from "./place.js";

const DECIDERS = { chase: "CHASE", plan: "the plan", holds: "overrides and limits", "stop-loss": "the stop-loss", rule: "the safe rule" };
const slotFor = latest();
let [scene, bounds] = [null, null];

async function load(at, { slotSeconds, slotStartAt }) {
  const [before] = (await lookUp(`slots?limit=1&until=${iso(at + 1)}`)).items;
  const start = before && seconds(before.time);
  // An earlier release stored no length, so its slot is taken to be a usual one, unless more time was measured.
  let end = before && start + (before.slot_minutes ? 60 * before.slot_minutes : Math.max(slotSeconds, Math.round(before.measured_seconds)));
  if (at < end && !before.slot_minutes) {
    const following = (await lookUp(`slots?since=${iso(start + 1)}&until=${iso(end)}&limit=60`)).items.at(-1);
    if (following) end = seconds(following.time);
  }
  const booked = at < end ? before : null;
  const [since, until] = booked ? [start, end] : [Math.max(slotStartAt(at), end ?? 0), slotStartAt(at) + slotSeconds];
  const [decisions, events] = await Promise.all(["decisions", "events"].map((what) => lookUp(`${what}?since=${iso(since)}&until=${iso(until)}`)));
  return { since, until, booked, decisions, events };
}

const kwh = (value) => `${number(value)} kWh`;
const cents = (value) => money(value, 2);
const batteryPower = (value) => `${kw(Math.abs(value))}${value < 0 ? " in" : value > 0 ? " out" : ""}`;
const part = (title, ...children) => element("div", "", element("h4", "", title), ...children);
const aside = (text) => element("p", "quiet", text);

// A figure that is null was not recorded, and is left out.
function measured({ booked: slot, since, until }, status) {
  if (!slot) return part("Measured", aside(until > scene.now ? "This slot is not over yet." : "No measurements are stored for this slot."));
  const figures = [
    ...status.legend.map(({ label, field, role }) => [field === "battery_kwh" ? "Battery level" : label, slot[field], role === "level" ? kwh : field === "battery_kw" ? batteryPower : kw]),
    ["Price per kWh", slot.price_per_kwh, (price) => money(price, 3)],
    ["Starts", slot.starts, number],
    ["CO₂", slot.emissions_kg, mass],
    ["Cost", slot.cost, cents],
    ["Today's control", slot.real_cost ?? slot.rule_cost, cents],
    [status.shadow ? "Would have saved" : "Saved", (slot.rule_cost ?? slot.baseline_cost) - slot.cost, cents],
    ["Estimated heat, worth", slot.estimated_heat_worth, cents],
    ["Estimated fuel, cost", slot.estimated_fuel_cost, cents],
  ];
  const terms = figures.filter(([, value]) => value != null).map(([name, value, show]) => element("div", "", element("dt", "", name), element("dd", "", show(value))));
  const unsplit = slot.estimated_fuel_cost == null ? aside("An earlier release booked this slot, so all heat and fuel of its devices are estimates.") : "";
  const isPartial = slot.measured_seconds < until - since - 30;
  return part("Measured", element("dl", "", ...terms), isPartial ? aside(`Only ${duration(slot.measured_seconds / 60)} of this slot was measured.`) : "", unsplit);
}

function decision({ decided_at: at, decided_by: decider, trigger, inputs, generation_cap_kw: cap, ...plan }) {
  const given = inputs && `demand ${kw(inputs.demand_kw)}, renewables ${kw(inputs.renewable_kw)}, heat ${kw(inputs.heat_kw)}, ${inputs.cold_kw == null ? "" : `cooling ${kw(inputs.cold_kw)}, `}${inputs.own_gas_kw == null ? "" : `gas made ${kw(inputs.own_gas_kw)}, `}price ${money(inputs.price_per_kwh, 3)}`;
  const line = (device, command) => element("li", "", element("b", "", device.name), ` · ${command} · ${device.reason}`);
  const where = (name) => (name === "tank" ? "in the tank" : `of ${name}`);
  const worths = Object.entries(plan.worth_per_kwh ?? {}).map(([name, worth]) => `${where(name)} ${money(worth, 3)}`);
  // Each list in a decision holds the devices of one kind.
  const words = { batteries: batteryPower, inverters: (value) => `${kw(value)} given up` };
  const lines = Object.entries(plan).flatMap(([kind, devices]) => (Array.isArray(devices) ? devices.map((device) => line(device, (words[kind] ?? kw)(device.setpoint_kw))) : []));
  return [
    element("p", "", `At ${time(at, {})}, by ${DECIDERS[decider] ?? decider} (${trigger})`),
    aside(`Inputs: ${given ?? "missing"}${cap == null ? "" : `; generation capped at ${kw(cap)}`}`),
    element("ul", "", ...lines),
    worths.length ? aside(`A kWh was worth: ${worths.join(", ")}.`) : "",
    plan.next_best ? aside(`The next best choice was ${plan.next_best}. It was expected to cost ${money(plan.next_best_extra_cost, 2)} more.`) : "",
  ];
}

// A page of records comes newest first, and is shown in the order in which things happened.
const inOrder = ({ items }) => [...items].reverse();
const leftOut = ({ items, next }) => (next == null ? "" : aside(`Only the last ${items.length} are shown.`));

function reasons({ booked, decisions, events }) {
  const none = booked ? "The reasons for this slot are no longer stored." : "No decision is stored for this slot.";
  const happened = inOrder(events).map((event) => element("li", "", `${time(event.time, {})} · ${eventText(event)}`));
  const decided = part("Decisions", leftOut(decisions), ...(decisions.items.length ? inOrder(decisions).flatMap(decision) : [aside(none)]));
  return element("div", "", decided, happened.length ? part("Activity", leftOut(events), element("ul", "", ...happened)) : "");
}

// Gives the slot's start and end, once they are known.
export function showSlot({ slot: at }, given, status) {
  scene = given;
  $("#slot").hidden = at == null;
  if (at == null) return null;
  const isRecent = at > scene.now - 2 * scene.slotSeconds;
  const { answer, trouble } = slotFor(at, isRecent ? status.time : null, () => load(at, scene));
  bounds = answer ? [answer.since, answer.until] : null;
  $("#slot").ariaBusy = !answer && !trouble;
  $("#next-slot").ariaDisabled = answer?.until > scene.now;
  if (answer || trouble) {
    say($("#slot-title"), answer ? `${fullTime(answer.since)}, for ${duration((answer.until - answer.since) / 60)}` : fullTime(at));
    redraw($("#slot-body"), answer ?? trouble, () => (answer ? [measured(answer, status), reasons(answer)] : [element("p", "error", `The slot cannot be read: ${trouble}.`)]));
    if (document.activeElement !== $("#slot-time")) $("#slot-time").value = clockAt(answer?.since ?? at).slice(11);
  }
  return bounds;
}

// The view follows a slot that lies outside it.
function moveTo(instant) {
  const [place, slot] = [currentPlace(), Math.floor(Math.min(instant, scene.now))];
  const holds = ([from, to]) => slot >= from && slot < to;
  const view = place.view === "now" ? "day" : place.view;
  const around = holds(scene.range) ? place : holds(scene.whole) ? { ...place, zoom: undefined } : { view, day: dayAt(slot) };
  go({ ...around, slot }, { small: place.slot != null });
}

// A time still to come has no reasons yet, so it stands for the present slot.
export function chooseSlot(at) {
  moveTo(at);
  $("#slot .toolbar").scrollIntoView({ block: "nearest" });
}

const edges = (at) => bounds ?? [scene.slotStartAt(at), scene.slotStartAt(at) + scene.slotSeconds];

$("#previous-slot").onclick = () => moveTo(edges(currentPlace().slot)[0] - 1);
$("#next-slot").onclick = ({ target }) => target.ariaDisabled !== "true" && moveTo(edges(currentPlace().slot)[1]);
$("#slot-time").onchange = ({ target }) => target.value && moveTo(instantOf(`${dayAt(currentPlace().slot)}T${target.value}`));
$("#open-slot").onclick = () => {
  const { view, day, zoom, slot } = currentPlace();
  const [from, to] = zoom || view === "now" ? scene.range : boundsOf("day", day);
  moveTo(slot ?? (view === "now" && !zoom ? scene.now : (from + to) / 2));
  $("#slot").focus();
};
$("#close-slot").onclick = () => {
  go({ ...currentPlace(), slot: undefined }, { small: true });
  $("#open-slot").focus();
};
