// Overrides, acknowledgements and signing in. Nothing is sent before the operator has read what it will do.

import { clockAt, instantOf } from "./calendar.js";
import { call, token } from "./client.js";
import { $, element, say } from "./dom.js";
import { capitalised, duration, fullTime, iso, kw, number, seconds, time } from "./format.js";

const changed = () => document.dispatchEvent(new Event("changed"));

for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();

function open(dialog, submit) {
  const form = $("form", dialog);
  const error = $(".error", dialog);
  if (error) say(error, "");
  form.onsubmit = async (event) => {
    event.preventDefault();
    $(".primary", form).disabled = true;
    try {
      await submit(form.elements);
    } catch (problem) {
      say(error, problem.status ? problem.message : "The controller did not answer. Check the plant before you try again.");
      if (form.elements.token && [401, 403].includes(problem.status)) form.elements.token.parentElement.hidden = false;
    } finally {
      $(".primary", form).disabled = false;
    }
  };
  dialog.showModal();
}

function confirm(title, lines, path, method, body) {
  const dialog = $("#confirm");
  $("form", dialog).reset();
  say($("h2", dialog), title);
  $("ul", dialog).replaceChildren(...lines.map((line) => element("li", "", line)));
  $("[name=token]", dialog).parentElement.hidden = Boolean(token.get());
  open(dialog, async (fields) => {
    const secret = fields.token.value.trim() || token.get();
    const receipt = await call(path, method, body, secret);
    token.set(secret);
    Object.assign($("#notice"), { hidden: receipt.stored, className: "warn", textContent: `The change is ${receipt.warning}.` });
    dialog.close();
    changed();
  });
}

const figure = (field) => (field.value === "" || field.disabled ? undefined : Number(field.value));

const ending = (status, minutes) => (minutes ? `It ends at ${time(seconds(status.time) + 60 * minutes)}, in ${duration(minutes)}.` : "It stands until it is lifted.");

const ISLANDED = "The site is islanded, so this cannot act until the grid returns.";

// The start is typed on the site's clock. Gives a function that reads it, as undefined for "at once".
function offerLaterStart(card, { later, start, force }) {
  const now = () => seconds(card.latest.status.time);
  const problem = () => {
    if (!start.value) return "";
    if (clockAt(instantOf(start.value)) !== start.value) return "The site's clocks skip this time.";
    return instantOf(start.value) > now() ? "" : `This time has passed. It is ${time(now())} at the site.`;
  };
  later.onchange = () => {
    start.parentElement.hidden = start.disabled = !later.checked;
    // A forced stop acts at once, so it cannot begin later.
    if (force) Object.assign(force, { disabled: later.checked, checked: force.checked && !later.checked });
  };
  start.oninput = () => start.setCustomValidity(start.validity.rangeOverflow || start.validity.rangeUnderflow ? "" : problem());
  say($(".start-label", start.parentElement), `Start, in the site's time (${card.latest.status.timezone})`);
  Object.assign(start, { min: "2001-01-01T00:00", max: "2199-01-01T00:00", value: `${clockAt(now() + 86400).slice(0, 13)}:00` });
  later.onchange();
  start.oninput();
  return () => (later.checked ? iso(instantOf(start.value)) : undefined);
}

function laterLines({ device: { override: standing }, status }, { starts_at: starts, minutes, mode }) {
  const start = seconds(starts);
  const ends = minutes ? `It ends ${fullTime(start + 60 * minutes)}, after ${duration(minutes)}.` : "It then stands until it is lifted.";
  const lines = [`It begins ${fullTime(start)}, in ${duration(Math.max(0, start - seconds(status.time)) / 60)}. The plan allows for it.`, ends];
  if (mode === "on" && standing && standing.mode !== "on") lines.push("It is dropped if the present override still stands then.");
  return lines;
}

function consequences({ device: unit, status }, body) {
  const now = seconds(status.time);
  const wait = body.force ? 0 : body.mode === "on" ? unit.start_wait_minutes : unit.stop_wait_minutes;
  const limit = body.mode === "on" ? "its minimum rest is" : "its minimum run and ramp down are";
  let acts = wait > 0 ? `It acts at about ${time(now + 60 * wait)}, in ${duration(wait)}, when ${limit} over.` : "It acts at the next tick.";
  if (unit.fault && body.mode === "on") acts = "The unit is out of service, so this cannot act yet.";
  if (unit.fault && body.mode === "off") acts += " The unit is out of service and may not obey. Use its own panel if it must stop now.";
  if (status.islanded && !status.island && !body.force) acts = ISLANDED;
  const lines = body.starts_at ? laterLines({ device: unit, status }, body) : [acts, ending(status, body.minutes)];
  if (!body.starts_at && body.minutes < wait) lines.push("It would end before it can act.");
  if (body.force) lines.push("The minimum run and the ramp are skipped, and this is recorded.");
  if (body.mode === "off") lines.push("This is not a lock-out. Isolate the unit before working on it.");
  return [...lines, `Reason: ${body.reason}`];
}

export function askOverride(card) {
  const unit = card.latest.device;
  const dialog = $("#override");
  const form = $("form", dialog);
  const fields = form.elements;
  const showMode = () => {
    const on = fields.mode.value === "on";
    for (const part of form.querySelectorAll("[data-mode]")) part.hidden = part.dataset.mode !== fields.mode.value;
    Object.assign(fields.setpoint, { disabled: !on, min: unit.min_output_kw, max: unit.capacity_kw });
    Object.assign(fields.minutes, { required: on, value: fields.minutes.value || (on ? 60 : "") });
  };
  form.reset();
  say($("h2", dialog), `Override ${unit.name}`);
  for (const choice of fields.mode) choice.onchange = showMode;
  showMode();
  const startsAt = offerLaterStart(card, fields);
  open(dialog, () => {
    const mode = fields.mode.value;
    const body = { mode, reason: fields.reason.value, starts_at: startsAt(), minutes: figure(fields.minutes), setpoint_kw: figure(fields.setpoint), force: mode === "off" && fields.force.checked };
    const title = `Hold ${unit.name} ${mode}${body.setpoint_kw == null ? "" : ` at ${kw(body.setpoint_kw)}`}?`;
    dialog.close();
    confirm(title, consequences(card.latest, body), `overrides/${encodeURIComponent(unit.name)}`, "PUT", body);
  });
}

function flexibleConsequences({ device, status }, kind, body) {
  const faulty = body.mode === "on" ? `The ${kind} is out of service, so this cannot act yet.` : `The ${kind} is out of service and may not obey.`;
  const acts = status.islanded && !status.island && body.mode !== "release" ? ISLANDED : device.fault ? faulty : "It acts at the next tick.";
  const lines = body.starts_at ? laterLines({ device, status }, body) : [acts, ending(status, body.minutes)];
  if (body.mode === "on" && kind === "battery") lines.push(`It stops early if the battery ${body.setpoint_kw < 0 ? "is full" : "is down to its reserve"}.`);
  if (body.mode === "release") lines.push(`The ${kind} then follows its own settings, and may run at any time.`);
  if (body.mode !== "on") lines.push(`This is not a lock-out. Isolate the ${kind} before working on it.`);
  return [...lines, `Reason: ${body.reason}`];
}

// The operator picks a direction and gives a plain power, so that no sign can be mistaken.
export function askFlexibleOverride(card) {
  const [device, kind] = [card.latest.device, card.dataset.kind];
  const dialog = $("#override-flexible");
  const form = $("form", dialog);
  const fields = form.elements;
  const mostKw = { charge: device.max_charge_kw, discharge: device.max_discharge_kw, run: device.capacity_kw, limit: device.capacity_kw };
  const showMode = () => {
    const most = mostKw[fields.mode.value];
    const on = most != null;
    fields.power.parentElement.hidden = !on;
    $(".endless", form).hidden = on;
    say($(".power-label", form), on ? `${capitalised(card.dataset.means ?? "electric power")} in kW, up to ${number(most)}` : "");
    Object.assign(fields.power, { disabled: !on, max: most ?? "" });
    Object.assign(fields.minutes, { required: on, value: fields.minutes.value || (on ? 60 : "") });
  };
  form.reset();
  say($("h2", dialog), `Override ${device.name}`);
  for (const choice of form.querySelectorAll("[data-kind]")) choice.hidden = $("input", choice).disabled = !card.classList.contains(choice.dataset.kind);
  for (const choice of fields.mode) choice.onchange = showMode;
  showMode();
  const startsAt = offerLaterStart(card, fields);
  open(dialog, () => {
    const [choice, power] = [fields.mode.value, figure(fields.power)];
    const mode = choice in mostKw ? "on" : choice;
    const body = { mode, reason: fields.reason.value, starts_at: startsAt(), minutes: figure(fields.minutes), setpoint_kw: choice === "charge" ? -power : power };
    const titles = {
      off: `Hold ${device.name} at 0 kW?`,
      charge: `Charge ${device.name} at ${kw(power)}?`,
      discharge: `Discharge ${device.name} at ${kw(power)}?`,
      run: `Run ${device.name} at ${kw(power)}?`,
      limit: `Limit ${device.name} to ${kw(power)}?`,
      release: `Leave ${device.name} to its own control?`,
    };
    dialog.close();
    confirm(titles[choice], flexibleConsequences(card.latest, kind, body), `overrides/${encodeURIComponent(device.name)}`, "PUT", body);
  });
}

// Only the cards of flexible devices have a kind.
export function askToLift({ latest: { device }, dataset: { kind } }) {
  const lines = [`The policy takes the ${kind ?? "unit"} back at the next tick, and may ${kind ? "change its power" : "start or stop it"}.`];
  confirm(`Lift the override on ${device.name}?`, lines, `overrides/${encodeURIComponent(device.name)}`, "DELETE");
}

export function askToCancel({ unit, starts_at: starts }, description) {
  confirm(`Cancel the later override on ${unit}?`, [description], `overrides/${encodeURIComponent(unit)}?starts_at=${encodeURIComponent(starts)}`, "DELETE");
}

export function askToAcknowledge({ kind, subject, message }) {
  const lines = [message, "This records that you have seen it. The alarm stands until its cause is gone."];
  confirm("Acknowledge this alarm?", lines, "acknowledgements", "POST", { kind, subject });
}

export function askToRetry({ latest: { device }, dataset: { kind } }) {
  const lines = [`The ${kind ?? "unit"} may be ${kind ? "commanded" : "started"} at the next tick.`, `This resets no trip in the ${kind ?? "unit"} itself.`];
  confirm(`Let ${device.name} be tried again?`, lines, `lockouts/${encodeURIComponent(device.name)}`, "DELETE");
}

export function askToSignIn() {
  const dialog = $("#sign-in");
  if (dialog.open) return;
  $("form", dialog).reset();
  open(dialog, async (fields) => {
    await call("status", "GET", undefined, fields.token.value.trim());
    token.set(fields.token.value);
    dialog.close();
    changed();
  });
}
