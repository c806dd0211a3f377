// Says what the weather does for the plan, and credits its source, as the feeds' licences ask.

import { $, say } from "./dom.js";

const LOADS = { demand_kw: "demand", renewable_kw: "renewables", heat_kw: "heat", cold_kw: "cooling", own_gas_kw: "own gas" };

export function showWeather({ weather }) {
  const used = (weather?.effects ?? []).filter((effect) => effect.used);
  const cuts = used.map((effect) => `${Math.round(100 * effect.error_cut)}% for ${LOADS[effect.load]}`);
  const credits = (weather?.sources ?? []).flatMap((source) => source.credit ?? []);
  const sentences = [...(cuts.length ? [`The weather cuts the forecast's error by ${cuts.join(", ")}`] : []), ...credits];
  say($("#weather"), sentences.map((sentence) => `${sentence}. `).join(""));
}
