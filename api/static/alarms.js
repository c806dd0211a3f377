// The alarms that stand. Each can be acknowledged, and then says by whom and when.

import { askToAcknowledge } from "./dialogs.js";
import { $, element, redraw, say } from "./dom.js";
import { time } from "./format.js";

function acknowledgement(alarm) {
  if (alarm.acknowledged_at) return element("span", "quiet", `Acknowledged by ${alarm.acknowledged_by}, ${time(alarm.acknowledged_at)}`);
  return Object.assign(element("button", "", "Acknowledge"), { type: "button" });
}

// An alarm's message may change at every tick. It is rewritten in place, so that its button keeps the keyboard's focus.
export function showAlarms({ alarms }) {
  const list = $("#alarms");
  const identities = alarms.map(({ kind, subject, acknowledged_at: acknowledged }) => [kind, subject, acknowledged]);
  redraw(list, identities, () => alarms.map((alarm) => element("li", "", element("span", "", element("span", "message"), element("span", "advice quiet small", alarm.advice)), acknowledgement(alarm))));
  alarms.forEach((alarm, index) => {
    const [message, button] = [".message", "button"].map((selector) => $(selector, list.children[index]));
    say(message, `${alarm.message} (since ${time(alarm.since)})`);
    if (button) Object.assign(button, { ariaLabel: `Acknowledge: ${alarm.message}`, onclick: () => askToAcknowledge(alarm) });
  });
}
