// Overrides and signing in. Nothing is sent before the operator has read what it will do.

import { call, token } from "./client.js";
import { $, element, say } from "./dom.js";
import { duration, kw, seconds, time } from "./format.js";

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
      say(error, problem.status ? problem.message : "The controller did not answer. Check the unit before you try again.");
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

function consequences({ unit, status }, body) {
  const now = seconds(status.time);
  const wait = body.force ? 0 : body.mode === "on" ? unit.start_wait_minutes : unit.stop_wait_minutes;
  const limit = body.mode === "on" ? "its minimum rest is" : "its minimum run and ramp down are";
  let acts = wait > 0 ? `It acts at about ${time(now + 60 * wait)}, in ${duration(wait)}, when ${limit} over.` : "It acts at the next tick.";
  if (unit.fault && body.mode === "on") acts = "The unit is out of service, so this cannot act yet.";
  if (unit.fault && body.mode === "off") acts += " The unit is out of service and may not obey. Use its own panel if it must stop now.";
  const lines = [acts, body.minutes ? `It ends at ${time(now + 60 * body.minutes)}, in ${duration(body.minutes)}.` : "It stands until it is lifted."];
  if (body.minutes < wait) lines.push("It would end before it can act.");
  if (body.force) lines.push("The minimum run and the ramp are skipped, and this is recorded.");
  if (body.mode === "off") lines.push("This is not a lock-out. Isolate the unit before working on it.");
  return [...lines, `Reason: ${body.reason}`];
}

export function askOverride({ unit }) {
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
  open(dialog, () => {
    const mode = fields.mode.value;
    const figure = (field) => (field.value === "" || field.disabled ? undefined : Number(field.value));
    const body = { mode, reason: fields.reason.value, minutes: figure(fields.minutes), setpoint_kw: figure(fields.setpoint), force: mode === "off" && fields.force.checked };
    const title = `Hold ${unit.name} ${mode}${body.setpoint_kw == null ? "" : ` at ${kw(body.setpoint_kw)}`}?`;
    const latest = [...$("#units").children].find((card) => card.latest.unit.name === unit.name).latest;
    dialog.close();
    confirm(title, consequences(latest, body), `overrides/${encodeURIComponent(unit.name)}`, "PUT", body);
  });
}

export function askToLift({ unit }) {
  const lines = ["The policy takes the unit back at the next tick, and may start or stop it."];
  confirm(`Lift the override on ${unit.name}?`, lines, `overrides/${encodeURIComponent(unit.name)}`, "DELETE");
}

export function askToRetry({ unit }) {
  const lines = ["The unit may be started at the next tick.", "This resets no trip in the unit itself."];
  confirm(`Let ${unit.name} be tried again?`, lines, `lockouts/${encodeURIComponent(unit.name)}`, "DELETE");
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
