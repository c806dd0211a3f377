// Everything on the page but the alarms, the devices' cards and the past.

import { $, element, fill, say } from "./dom.js";
import { estimatesIn } from "./estimates.js";
import { capitalised, dateAndTime, kw, mass, money, number, time } from "./format.js";

const flexibleOf = (status) => status.kinds.flatMap(({ plural }) => status[plural]);

export function showHeader(status) {
  document.title = `${status.site} · chasectl`;
  say($("#site"), status.site);
  const tags = [`policy: ${status.policy}`];
  if (status.shadow) tags.push("shadow mode: nothing is commanded");
  if (status.clock_speed !== 1) tags.push(`simulated, ${number(status.clock_speed)}× speed`);
  $("#tags").replaceChildren(...tags.map((tag) => element("span", "", tag)));
  say($("#clock"), `${dateAndTime(status.time)} · ${status.timezone}`);
}

export function showHealth(status) {
  const count = status.alarms.length;
  const overrides = [...status.units, ...flexibleOf(status)].filter((device) => device.override).length;
  const running = status.units.filter((unit) => unit.phase === "running").length;
  let [tone, verdict] = ["good", "All is well"];
  if (count) [tone, verdict] = ["warn", `${count} alarm${count > 1 ? "s" : ""}`];
  if (status.mode === "failsafe") [tone, verdict] = ["bad", "Fail-safe"];
  if (!status.healthy) [tone, verdict] = ["bad", "Not in control"];
  $("#health").className = tone;
  say($("#verdict"), verdict);
  const decider = status.islanded ? "" : ({ plan: " The plan is in control.", chase: " CHASE is in control." }[status.decided_by] ?? "");
  const held = overrides ? ` ${overrides} under override.` : "";
  say($("#summary"), status.trouble ?? `${running} of ${status.units.length} units running.${held}${decider}`);
}

// Islanding outranks a cap, since nothing is dispatched then.
export function showGridSignal({ islanded: isOpen, island, generation_cap_kw: cap, batteries }) {
  const islanded = isOpen && !island; // an island that we run has a card of its own
  const banner = $("#grid-signal");
  const capped = [`Generation is capped at ${kw(cap)}`, `The grid operator limits what the units${batteries.length ? " and batteries" : ""} may give. This is not a fault.`];
  const [title, text] = islanded ? ["The site is islanded", "It is cut off from the grid. chasectl stands back, and the plant's own controls are in charge until the grid returns."] : capped;
  Object.assign(banner, { hidden: !islanded && cap == null, className: islanded ? "warn" : "info" });
  say($("strong", banner), banner.hidden ? "" : title);
  say($("span", banner), banner.hidden ? "" : text);
}

function batteryFigure(batteries) {
  const total = (field) => (batteries.some((battery) => battery[field] == null) ? null : batteries.reduce((sum, battery) => sum + battery[field], 0));
  const [power, level] = [total("power_kw"), total("level_kwh")];
  const activity = power == null ? "power not known" : Math.abs(power) < 0.5 ? "idle" : `${power < 0 ? "charging" : "discharging"} ${kw(Math.abs(power))}`;
  return [batteries.length > 1 ? "Batteries" : "Battery", level == null ? "–" : `${number((100 * level) / total("capacity_kwh"), 0)}%`, activity];
}

function peakFigure({ name, period, rate_per_kw: rate, peak_kw: peak, billed_kw: billed }) {
  const title = name === period ? { month: "Month's peak", year: "Year's peak" }[period] : `Peak: ${name}`;
  return [title, kw(peak), `${money(rate * billed)} of demand charge${billed > peak ? `, on a ratchet of ${kw(billed)}` : ""}`];
}

export function showFigures(status, slots) {
  const flows = status.flows ?? {};
  const { saving, baseline_cost: baseline } = status.savings;
  const lately = slots.reduce((sum, slot) => sum + slot.baseline_cost - slot.cost, 0);
  // In the first minutes a start costs more than the whole bill so far, and a share would mean nothing.
  const share = baseline > Math.abs(saving) ? `${number((100 * saving) / baseline, 1)}% of the bill; ` : "";
  const figures = [
    ["Demand", kw(flows.demand_kw), `${kw(flows.renewable_kw)} from renewables`],
    ["Units", kw(flows.generation_kw), `${kw(flows.unit_heat_kw)} of heat`],
    flows.export_kw > 0 ? ["Grid export", kw(flows.export_kw), "no import"] : ["Grid import", kw(flows.import_kw), "no export"],
    ["Heat load", kw(flows.heat_kw), `${kw(flows.boiler_kw)} from the boiler`],
    ["Price", money(flows.price_per_kwh, 3), "per kWh"],
    [status.shadow ? "Would have saved" : "Saved so far", money(saving), `${share}${money(lately)} in 24 h`],
  ];
  const { tank_capacity_kwh: size, export_limit_kw: limit, min_import_kw: least } = status.limits;
  const { rule, saving_over_rule: overRule } = status.savings;
  if (rule) figures[5].splice(1, 2, money(overRule), `against ${rule} control, in finished slots`);
  if (status.demand_charges.length) figures[5][2] += "; a later peak can lower it";
  figures[5][2] += estimatesIn(status.savings);
  if (status.units.some((unit) => unit.heat_kw && unit.heat_quality === "estimated")) figures[1][2] += ", estimated";
  if (status.flows_quality === "estimated") figures[1][2] += "; not all is measured";
  if (limit != null) figures[2][2] = limit ? `export limit ${kw(limit)}` : "export is not allowed";
  if (status.island?.is_off_grid) figures[2] = ["Not served", kw(flows.unserved_kw), "the size of the loads that are shed"];
  else if (status.island?.load_kw != null) {
    figures[0] = ["Demand", kw(status.island.load_kw), "by what the sources give"];
    figures[1] = ["Units", kw(status.units.reduce((sum, unit) => sum + (unit.output_kw ?? 0), 0)), "in the island"];
    figures[2] = ["Grid", "Off", "the breaker is open"];
  }
  if (least) figures[2][2] = `minimum import ${kw(least)}`;
  for (const { kind, plural } of status.kinds) if (status.legend.some(({ field, role }) => field === `${kind}_heat_kw` && role === "supply")) figures[3][2] += `, ${kw(flows[`${kind}_heat_kw`])} from ${plural}`;
  if (flexibleOf(status).some((device) => device.heat_kw > 0 && device.heat_quality === "estimated")) figures[3][2] += ", estimated";
  figures.splice(3, 0, ...status.demand_charges.map(peakFigure));
  if (status.batteries.length) figures.splice(2, 0, batteryFigure(status.batteries));
  if (size) {
    const level = `${number(status.tank_kwh)} of ${number(size)} kWh, ${status.tank_is_measured ? "measured" : "estimated"}`;
    figures.splice(-2, 0, ["Tank", `${number((100 * status.tank_kwh) / size, 0)}%`, level]);
  }
  for (const { carrier, level_kwh: level, capacity_kwh: capacity, is_measured: isMeasured } of status.stores) {
    const gas = `${kw(flows.burnt_gas_kw)} burnt${flows.flared_kw > 0 ? `, ${kw(flows.flared_kw)} flared` : ""}${flows.backup_gas_kw > 0 ? `, ${kw(flows.backup_gas_kw)} bought` : ""}`;
    figures.splice(-2, 0, carrier === "gas" ? ["Gas made", kw(flows.own_gas_kw), gas] : ["Cooling load", kw(flows.cold_kw), `${kw(flows.own_cold_kw)} from the site's own cooling`]);
    if (capacity) figures.splice(-2, 0, [`${capitalised(carrier)} store`, `${number((100 * level) / capacity, 0)}%`, `${number(level)} of ${number(capacity)} kWh, ${isMeasured ? "measured" : "estimated"}`]);
  }
  if (status.island?.is_off_grid) figures.splice(-2, 1); // it has no price
  const { added_saving: added, real_cost: real, compared_hours: compared } = status.savings;
  const idle = added && Math.abs(added - saving) < 0.005 ? " and saved nothing" : "";
  if (added != null) figures.push(["Would have added", money(added), `to today's control, which cost ${money(real)}${idle}; ${number(compared)} h compared`]);
  const { share: captured, measured_hours: reviewed } = status.hindsight;
  if (captured != null) figures.push(["Captured", `${number(100 * captured, 1)}%`, `of the possible saving, over ${number(reviewed / 24, 0)} days`]);
  if (status.bonus) {
    const { year, hours_used: used, cap_hours: cap } = status.bonus;
    figures.push(["Bonus hours", `${number(used)} h`, `${cap == null ? "" : `of ${number(cap)} h `}at full load in ${year}`]);
  }
  const { emissions_kg: emitted, baseline_emissions_kg: otherwise } = status.savings;
  const without = status.kinds.length ? "grid and boiler alone" : "no generators";
  if (emitted != null) figures.push(["CO₂ so far", mass(emitted), `${mass(otherwise)} with ${without}`]);
  $("#figures").replaceChildren(
    ...figures.map(([name, value, note]) => element("div", "card", element("span", "quiet", name), element("b", "", value), element("span", "quiet small", note))),
  );
}

export function showAssurance({ guarantee, guard, stop_loss: account, island }) {
  const bound = guarantee.loss_bound;
  let text = 'No bound on cost is proven for this policy here. The policy "guided" has one for every site.';
  const fallback = island?.is_off_grid ? "load-led control" : "CHASE";
  if (island?.is_off_grid) {
    text = "Off the grid no bound on cost is proven, and supply outranks money.";
  } else if (bound) {
    const ratio = bound.ratio ? ` That is at most ${number(bound.ratio, 2)} times the best schedule, plus a fixed sum.` : "";
    const stopped = account?.stopped ? " That margin is used up, so the plant is stopped until half is earned back." : "";
    text = `However wrong the forecast, its decisions cost at most ${number(100 * bound.share, 1)}% more than having no equipment, plus ${money(bound.sum)}.${ratio}${stopped}`;
  } else if (guarantee.ratio) {
    text = `In the worst case, CHASE costs ${number(guarantee.ratio, 2)} times the best schedule in hindsight.`;
  }
  const parts = [element("p", "", text)];
  if (guard) {
    const standing = guard.excess > 0 ? `It has used ${money(guard.excess)}.` : "It has used none of it.";
    const verdict = guard.trusted ? "" : ` Until half is earned back, ${fallback} decides.`;
    const rule = `The plan may cost ${number(100 * guard.allowance_share, 1)}% more than ${fallback}, plus an allowance of ${money(guard.allowance)}.`;
    parts.push(element("p", "", `${rule} ${standing}${verdict}`), fill(element("div", "bar", element("i")), guard.excess / guard.allowance || 0));
  }
  $("#assurance").replaceChildren(...parts);
}

export function eventText({ kind, subject, author, message }) {
  return `${kind.replaceAll("_", " ")}${subject ? ` · ${subject}` : ""} · ${message}${author === "chasectl" ? "" : ` (${author})`}`;
}

export function showEvents(events) {
  const line = (event) => element("li", "", element("time", "quiet", time(event.time)), element("span", "", eventText(event)));
  $("#events").replaceChildren(...(events ? events.map(line) : [element("li", "", "", "The history cannot be read.")]));
}
