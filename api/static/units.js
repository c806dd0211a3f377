// One card for each unit.

import { FAULTS, arrange, cardFor, showState } from "./cards.js";
import { askOverride } from "./dialogs.js";
import { $, element, fill, say } from "./dom.js";
import { flowText } from "./estimates.js";
import { duration, kw, number, time } from "./format.js";

const PHASES = { running: ["Running", "good"], starting: ["Starting", "warn"], stopping: ["Cooling down", "warn"], stopped: ["Stopped", "idle"] };

const describeHold = ({ mode, setpoint_kw: setpoint, force }) => (force ? "Forced off" : `Held ${mode}${setpoint == null ? "" : ` at ${kw(setpoint)}`}`);

function timersText(unit) {
  const parts = ["heat", "fuel"].filter((what) => unit[`${what}_kw`]).map((what) => flowText(unit, what));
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
    const card = cardFor("#unit", unit, status, askOverride);
    showState(card, unit.fault ? [FAULTS[unit.fault], "bad"] : PHASES[unit.phase], describeHold);
    say($(".output", card), kw(unit.output_kw));
    say($(".capacity", card), `of ${number(unit.capacity_kw)}`);
    say($(".setpoint", card), unit.on ? `setpoint ${kw(unit.setpoint_kw)}` : "");
    fill($(".load", card), unit.output_kw / unit.capacity_kw);
    $(".chase", card).hidden = status.decided_by !== "chase";
    say($(".near-label", card), `How near CHASE is to ${unit.chase_on ? "stopping" : "starting"} it`);
    say($(".near-value", card), `${number(100 * unit.nearness_to_switch, 0)}%`);
    fill($(".near", card), unit.nearness_to_switch);
    say($(".timers", card), timersText(unit));
    showPlan(card, unit, index, plan);
    return card;
  });
  arrange($("#units"), shown);
}
