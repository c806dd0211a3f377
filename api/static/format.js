// Numbers, money and times, in the site's currency and time zone.

export const site = { timezone: "UTC", currency: "EUR" };

const formats = new Map();

// A format is slow to make, so each is kept.
function formatOf(Kind, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Kind("en-GB", options));
  return formats.get(key);
}

export const siteFormat = (parts) => formatOf(Intl.DateTimeFormat, { timeZone: site.timezone, ...parts });

export const seconds = (iso) => Date.parse(iso) / 1000;

export const iso = (at) => new Date(1000 * at).toISOString().replace(".000", "");

export function time(when, parts = { weekday: "short" }) {
  return siteFormat({ hour: "2-digit", minute: "2-digit", ...parts }).format(1000 * (typeof when === "number" ? when : seconds(when)));
}

export function date(when, parts = {}) {
  return siteFormat({ weekday: "short", day: "numeric", month: "short", year: "numeric", ...parts }).format(1000 * when);
}

export const dateAndTime = (when) => time(when, { weekday: "short", day: "numeric", month: "short" });

// The zone's name tells apart the two hours that read alike when the clocks go back.
export const fullTime = (when) => time(when, { weekday: "short", day: "numeric", month: "short", year: "numeric", timeZoneName: "short" });

export function number(value, digits = Math.abs(value) < 10 ? 1 : 0) {
  return value == null ? "–" : formatOf(Intl.NumberFormat, { maximumFractionDigits: digits }).format(value).replace(/^-0$/, "0");
}

export const kw = (value) => `${number(value)} kW`;

export const mass = (kg) => (kg < 10000 ? `${number(kg)} kg` : `${number(kg / 1000, 1)} t`);

export function money(value, digits = 0) {
  const options = { style: "currency", currency: site.currency, minimumFractionDigits: digits, maximumFractionDigits: digits };
  // The joiner keeps a minus on the same line as its amount, so that a loss cannot be read as a gain.
  return value == null ? "–" : formatOf(Intl.NumberFormat, options).format(value).replace("-", "-\u2060");
}

export function duration(minutes) {
  const whole = Math.ceil(minutes);
  if (whole >= 2880) return `${Math.round(whole / 1440)} days`;
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h${whole % 60 ? ` ${whole % 60} min` : ""}`;
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
