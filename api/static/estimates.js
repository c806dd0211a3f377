// Words for what a device's own meters showed, and for what was worked out from the site file.

import { kw, money, number } from "./format.js";

export const ESTIMATES = ["estimated_heat_worth", "estimated_fuel_cost", "unsplit_hours"];

// `what` is "heat" or "fuel".
export function flowText(device, what) {
  const quality = device[`${what}_quality`];
  return `${kw(device[`${what}_kw`])} of ${what}${quality === "missing" ? "" : `, ${quality}`}`;
}

// A clause to follow a saving. It is empty if all heat and fuel were metered.
export function estimatesIn({ estimated_heat_worth: heat, estimated_fuel_cost: fuel, unsplit_hours: hours }) {
  const parts = [];
  if (heat >= 0.005) parts.push(`heat worth ${money(heat, heat < 10 ? 2 : 0)}`);
  if (fuel >= 0.005) parts.push(`fuel that cost ${money(fuel, fuel < 10 ? 2 : 0)}`);
  if (hours >= 0.05) parts.push(`all heat and fuel of ${number(hours)} h that an earlier release booked`);
  return parts.length ? `; estimated: ${parts.join(", ")}` : "";
}
