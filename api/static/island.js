// The island at a glance: its mode, its reserve, how long it would last, and the loads that are shed.

import { $, element, redraw, say } from "./dom.js";
import { dateAndTime, kw, number, time } from "./format.js";

const MODES = {
  connected: ["On the grid", "good"],
  islanded: ["Islanded", "warn"],
  restoring: ["Restoring", "warn"],
  back_on_grid: ["Back on the grid", "good"],
};

function endurance({ hours_left: hours, most_hours: most, spare_kw: spare }) {
  if (hours == null) return "";
  const span = hours >= most ? "a week or more" : hours ? `about ${number(hours, 0)} h` : "under an hour";
  return spare == null ? `In an outage, the critical load would last ${span}.` : `This load can be carried for ${span}.`;
}

function loadItem({ name, size_kw: size, wanted_on: wanted, is_on: isOn, reason }) {
  const [label, tone] = isOn == null ? ["No answer", "bad"] : isOn !== wanted ? ["Not following", "bad"] : isOn ? ["On", "good"] : ["Off", "warn"];
  return element("li", "", element("span", `pill ${tone}`, label), ` ${name}, ${kw(size)}`, element("span", "quiet", wanted ? "" : ` – ${reason}`));
}

export function showIsland({ island }) {
  const section = $("#island");
  section.hidden = !island;
  if (!island) return;
  const { mode, spare_kw: spare, needed_kw: needed, risk, loads } = island;
  const [label, tone] = island.is_dark ? ["Dark", "bad"] : island.is_off_grid && mode === "islanded" ? ["Off the grid", "good"] : MODES[mode];
  $(".mode", section).className = `mode pill ${tone}`;
  say($(".mode", section), `${label} since ${time(island.since)}`);
  const reserve = spare == null ? "" : `${kw(spare)} are spare, and the reserve needs ${kw(needed)}.`;
  const feared = risk ? `An outage is feared from ${dateAndTime(risk.starts_at)}, so the stores will be full: “${risk.reason}”.` : "";
  say($("p", section), [reserve, endurance(island), feared].join(" ").trim());
  redraw($("ul", section), loads, () => loads.toSorted((a, b) => a.priority - b.priority).map(loadItem));
}
