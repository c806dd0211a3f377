// One card for each unit. Cards are updated in place, so that the keyboard's focus stays put.

import { askOverride, askToLift, askToRetry } from "./dialogs.js";
import { $, element, fill, say } from "./dom.js";
import { duration, kw, number, time } from "./format.js";

const ACTIONS = { set: askOverride, lift: askToLift, retry: askToRetry };
const PHASES = { running: ["Running", "good"], starting: ["Starting", "warn"], stopping: ["Cooling down", "warn"], stopped: ["Stopped", "idle"] };
const FAULTS = {
  unreachable: "No answer",
  tripped: "Tripped",
  local: "Local mode",
  failed_to_start: "Failed to start",
  not_following: "Not following",
  not_stopping: "Not stopping",
  locked_out: "Locked out",
};
const cards = new Map();

function cardFor(name) {
  if (!cards.has(name)) {
    const card = $("#unit").content.firstElementChild.cloneNode(true);
    card.ariaLabel = $("h3", card).textContent = name;
    for (const button of card.querySelectorAll("button")) button.onclick = () => ACTIONS[button.dataset.action](card.latest);
    cards.set(name, card);
  }
  return cards.get(name);
}

function overrideText({ mode, setpoint_kw: setpoint, force, author, acts_at: acts, expires_at: ends, reason }, now) {
  const what = force ? "Forced off" : `Held ${mode}${setpoint == null ? "" : ` at ${kw(setpoint)}`}`;
  const when = acts == null ? "Waits for the unit to be back in service" : acts > now ? `Acts at ${time(acts)}` : "In force";
  return `${what} by ${author}: “${reason}”. ${when}; ${ends ? `ends ${time(ends)}` : "stands until lifted"}.`;
}

function timersText(unit) {
  const parts = [];
  if (unit.minutes_in_state != null) parts.push(`${PHASES[unit.phase][0]} for ${duration(unit.minutes_in_state)}`);
  if (unit.stop_wait_minutes > 0) parts.push(`may stop in ${duration(unit.stop_wait_minutes)}`);
  if (unit.start_wait_minutes > 0) parts.push(`may start in ${duration(unit.start_wait_minutes)}`);
  return [...parts, `${number(unit.run_hours)} run hours`, `starts in 24 h: ${unit.starts_last_24h}`].join(" · ");
}

function showPlan(card, unit, index, plan) {
  $(".planned", card).hidden = !plan.length;
  say($(".plan-end", card), plan.length ? `to ${time(plan.at(-1).slot_start)}` : "");
  const bars = plan.map(({ units }) => {
    const bar = element("i");
    bar.style.height = units[index]?.on ? `${20 + (80 * units[index].setpoint_kw) / unit.capacity_kw}%` : "0";
    return bar;
  });
  $(".strip", card).replaceChildren(...bars);
}

export function showUnits(status, plan) {
  const shown = status.units.map((unit, index) => {
    const card = cardFor(unit.name);
    card.latest = { unit, status };
    const [label, tone] = unit.fault ? [FAULTS[unit.fault], "bad"] : PHASES[unit.phase];
    $(".pill", card).className = `pill ${tone}`;
    say($(".pill", card), label);
    say($(".output", card), kw(unit.output_kw));
    say($(".capacity", card), `of ${number(unit.capacity_kw)}`);
    say($(".setpoint", card), unit.on ? `setpoint ${kw(unit.setpoint_kw)}` : "");
    fill($(".load", card), unit.output_kw / unit.capacity_kw);
    say($(".reason", card), unit.reason + (unit.link_error ? ` (${unit.link_error})` : ""));
    say($(".override", card), unit.override ? overrideText(unit.override, status.time) : "");
    say($(".near-label", card), `How near CHASE is to ${unit.chase_on ? "stopping" : "starting"} it`);
    say($(".near-value", card), `${number(100 * unit.nearness_to_switch, 0)}%`);
    fill($(".near", card), unit.nearness_to_switch);
    say($(".timers", card), timersText(unit));
    showPlan(card, unit, index, plan);
    $(".override", card).hidden = $("[data-action=lift]", card).hidden = !unit.override;
    $("[data-action=retry]", card).hidden = !["locked_out", "failed_to_start"].includes(unit.fault);
    return card;
  });
  const list = $("#units");
  if (shown.length !== list.children.length || shown.some((card, index) => card !== list.children[index])) list.replaceChildren(...shown);
}
