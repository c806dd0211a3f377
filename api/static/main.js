// Keeps the page live, and says so plainly when it is not.

import { showAlarms } from "./alarms.js";
import { call, causeOf, token } from "./client.js";
import { askToSignIn } from "./dialogs.js";
import { $, say } from "./dom.js";
import { showFlexible } from "./flexible.js";
import { iso, seconds, site, time } from "./format.js";
import { showIsland } from "./island.js";
import { showAssurance, showEvents, showFigures, showGridSignal, showHeader, showHealth } from "./overview.js";
import { showTimeline } from "./timeline.js";
import { showUnits } from "./units.js";
import { showWeather } from "./weather.js";
import { showHindsight, showStatementMonths } from "./worth.js";

const POLL_MS = 2000;
const STALE_MS = 8000;
let [status, heardAt, busy, askedToSignIn] = [null, Date.now(), false, false];
let equipment = null;
let history = { slots: [], events: [], slotStart: null, busy: false };

function warn(why) {
  document.body.classList.toggle("stale", Boolean(why));
  $("#stale").hidden = !why;
  say($("#stale"), !why ? "" : status ? `This data is stale: ${why}. It is from ${time(status.time)}, and the plant may have changed since.` : `No data: ${why}.`);
}

// History comes from the database. It is fetched on the side, so that trouble there cannot hide the present.
async function refreshHistory(schedule) {
  if (history.busy) return;
  history.busy = true;
  try {
    history.events = (await call("events?limit=8")).items;
    if (history.slotStart !== schedule.slot_start) {
      const since = iso(seconds(status.time) - 86400);
      history.slots = (await call(`slots?limit=1500&since=${since}`)).items;
      // The slot just ended may take a moment to be stored.
      const settled = seconds(history.slots[0]?.time) + 60 * status.slot_minutes >= seconds(schedule.slot_start);
      history.slotStart = settled || seconds(status.time) - seconds(schedule.slot_start) > 60 ? schedule.slot_start : null;
      showFigures(status, history.slots);
      showTimeline(status, schedule, history.slots);
    }
  } catch {
    history.events = null;
  }
  showEvents(history.events);
  history.busy = false;
}

async function refresh() {
  say($("#account"), token.get() ? "Sign out" : "Sign in");
  if (busy) return;
  busy = true;
  try {
    const [latest, schedule] = await Promise.all([call("status"), call("schedule")]);
    [status, heardAt, askedToSignIn] = [latest, Date.now(), false];
    Object.assign(site, { timezone: status.timezone, currency: status.currency });
    // The charts are built once, so a service that comes back with other kinds of equipment needs a fresh page.
    const kinds = String(status.legend.map(({ field }) => field));
    if (kinds !== (equipment ??= kinds)) location.reload();
    $("main").hidden = false;
    warn(status.trouble);
    for (const show of [showHeader, showHealth, showAlarms, showGridSignal, showIsland, showFlexible, showHindsight, showAssurance, showStatementMonths]) show(status);
    showFigures(status, history.slots);
    showUnits(status, schedule.plan);
    showWeather(status);
    showTimeline(status, schedule, history.slots);
    refreshHistory(schedule);
  } catch (problem) {
    const refused = [401, 403].includes(problem.status);
    warn(refused ? "sign in to see the plant" : causeOf(problem));
    if (refused) token.set(null);
    if (refused && !askedToSignIn) askToSignIn();
    askedToSignIn ||= refused;
  } finally {
    busy = false;
  }
}

function poll() {
  // A phone that wakes up shows old figures until the next answer comes.
  if (Date.now() - heardAt > STALE_MS && $("#stale").hidden) warn("waiting for the controller");
  refresh();
}

$("#account").onclick = () => (token.get() ? (token.set(null), location.reload()) : askToSignIn());
document.addEventListener("changed", refresh);
document.addEventListener("visibilitychange", poll);
setInterval(poll, POLL_MS);
poll();
