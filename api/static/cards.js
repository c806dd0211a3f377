// What the cards of devices share. Cards are updated in place, so that the keyboard's focus stays put.

import { askToCancel, askToLift, askToRetry } from "./dialogs.js";
import { $, element, redraw, say } from "./dom.js";
import { dateAndTime, time } from "./format.js";

export const FAULTS = {
  unreachable: "No answer",
  tripped: "Tripped",
  local: "Local mode",
  failed_to_start: "Failed to start",
  not_following: "Not following",
  not_stopping: "Not stopping",
  other_master: "Another controller",
  not_handed_back: "Not handed back",
  locked_out: "Locked out",
};
const cards = new Map();

export function cardFor(template, device, status, askOverride) {
  const key = `${template} ${device.name}`;
  if (!cards.has(key)) {
    const card = $(template).content.firstElementChild.cloneNode(true);
    const actions = { set: askOverride, lift: askToLift, retry: askToRetry };
    card.ariaLabel = $("h3", card).textContent = device.name;
    for (const button of card.querySelectorAll("button")) button.onclick = () => actions[button.dataset.action](card);
    cards.set(key, card);
  }
  return Object.assign(cards.get(key), { latest: { device, status } });
}

function overrideText(what, { author, acts_at: acts, expires_at: ends, reason }, { time: now, islanded }) {
  const when = acts == null ? `Waits until ${islanded ? "the grid returns" : "it is back in service"}` : acts > now ? `Acts at ${time(acts)}` : "In force";
  return `${what} by ${author}: “${reason}”. ${when}; ${ends ? `ends ${time(ends)}` : "stands until lifted"}.`;
}

function laterItem(what, override) {
  const { author, reason, starts_at: starts, expires_at: ends } = override;
  const text = `${what} from ${dateAndTime(starts)} ${ends ? `to ${dateAndTime(ends)}` : "until lifted"}, by ${author}: “${reason}”.`;
  const button = Object.assign(element("button", "", "Cancel"), { type: "button", ariaLabel: `Cancel the override from ${dateAndTime(starts)}` });
  button.onclick = () => askToCancel(override, text);
  return element("li", "", element("span", "", text), button);
}

// `describeHold` puts an override into a few words.
export function showState(card, [label, tone], describeHold) {
  const { device, status } = card.latest;
  const { override } = device;
  $(".pill", card).className = `pill ${tone}`;
  say($(".pill", card), label);
  say($(".reason", card), device.reason + (device.link_error ? ` (${device.link_error})` : ""));
  say($(".override", card), override ? overrideText(describeHold(override), override, status) : "");
  $(".override", card).hidden = $("[data-action=lift]", card).hidden = !override;
  const later = status.later_overrides.filter(({ unit }) => unit === device.name);
  redraw($(".later", card), later, () => later.map((each) => laterItem(describeHold(each), each)));
  $("[data-action=retry]", card).hidden = !["locked_out", "failed_to_start"].includes(device.fault);
}

export function arrange(list, shown) {
  if (shown.length !== list.children.length || shown.some((card, index) => card !== list.children[index])) list.replaceChildren(...shown);
}
