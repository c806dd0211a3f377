// One card for each flexible device. The API's sign for charging is put into words.

import { FAULTS, arrange, cardFor, showState } from "./cards.js";
import { askFlexibleOverride } from "./dialogs.js";
import { $, fill, say } from "./dom.js";
import { flowText } from "./estimates.js";
import { capitalised, kw, number } from "./format.js";

const IDLE_SHARE = 0.005; // of its rated power; a meter never shows exactly 0

function stateOf(device, ratedKw, activity) {
  if (device.fault) return [FAULTS[device.fault], "bad"];
  if ("available_kw" in device) return device.available_kw > device.power_kw ? ["Limited", "warn"] : device.power_kw > IDLE_SHARE * ratedKw ? [activity, "good"] : ["Dark", "idle"];
  if (!device.in_control) return ["Own control", "warn"];
  return Math.abs(device.power_kw) > IDLE_SHARE * ratedKw ? [activity, "good"] : ["Idle", "idle"];
}

// `words` puts a power into words.
function show(kind, device, status, { ratedKw, activity, words, rating }) {
  const card = cardFor("#flexible-card", device, status, askFlexibleOverride);
  const describeHold = ({ mode, setpoint_kw: setpoint }) => (mode === "release" ? "Left to its own control" : `Held at ${words(setpoint ?? 0)}`);
  card.classList.add((card.dataset.kind = kind));
  showState(card, stateOf(device, ratedKw, activity), describeHold);
  say($(".output", card), device.power_kw == null ? kw(null) : kw(Math.abs(device.power_kw)));
  say($(".capacity", card), `of ${number(ratedKw)}`);
  say($(".setpoint", card), device.in_control ? `${kind === "inverter" ? "limit" : "setpoint"} ${words(device.setpoint_kw)}` : "");
  fill($(".load", card), Math.abs(device.power_kw) / ratedKw);
  say($(".rating", card), rating);
  $(".stored", card).hidden = kind !== "battery";
  return card;
}

function showBattery(battery, status) {
  const { power_kw: power, level_kwh: level, capacity_kwh: size, reserve_kwh: reserve } = battery;
  const ratedKw = power < 0 ? battery.max_charge_kw : battery.max_discharge_kw;
  const activity = power < 0 ? "Charging" : "Discharging";
  const card = show("battery", battery, status, {
    ratedKw,
    activity,
    words: (value) => `${kw(Math.abs(value))}${value < 0 ? " in" : value > 0 ? " out" : ""}`,
    rating: `Battery · up to ${kw(battery.max_charge_kw)} in and ${kw(battery.max_discharge_kw)} out${reserve ? ` · reserve ${number(reserve)} kWh` : ""}`,
  });
  // Without control the pill does not tell which way the power flows.
  if ((battery.fault || !battery.in_control) && Math.abs(power) > IDLE_SHARE * ratedKw) say($(".setpoint", card), activity.toLowerCase());
  say($(".level-value", card), level == null ? "not known" : `${number((100 * level) / size, 0)}% · ${number(level)} of ${number(size)} kWh`);
  fill($(".level", card), level / size);
  return card;
}

function showConverter(device, status, { kind, activity, setpoint_means: means }) {
  const facts = [capitalised(kind), means === "electric input" ? flowText(device, "heat") : device.heat_kw < 0 ? `draws ${kw(-device.heat_kw)} of heat` : "", device.cop ? `rated COP ${number(device.cop)}` : ""];
  const card = show(kind, device, status, { ratedKw: device.capacity_kw, activity: capitalised(activity), words: kw, rating: facts.filter(Boolean).join(" · ") });
  card.classList.add("converter");
  card.dataset.means = means;
  return card;
}

function showInverter(inverter, status) {
  const offered = `${inverter.available_quality === "estimated" ? "about " : ""}${kw(inverter.available_kw)}`;
  return show("inverter", inverter, status, { ratedKw: inverter.capacity_kw, activity: "Generating", words: kw, rating: `Inverter · the sun offers ${offered}` });
}

const OWN_CARDS = { battery: showBattery, inverter: showInverter };

export function showFlexible(status) {
  const kinds = status.kinds.map(({ plural }) => plural);
  const shown = status.kinds.flatMap((kind) => status[kind.plural].map((device) => (OWN_CARDS[kind.kind] ?? showConverter)(device, status, kind)));
  $("#flexible").parentElement.hidden = !shown.length;
  const title = new Intl.ListFormat("en-GB").format(kinds);
  say($("#flexible-title"), capitalised(title));
  arrange($("#flexible"), shown);
}
