// The buttons, their tooltips and the keys.

import { ACTIONS, PALETTE, TOOLBAR } from "./actions.js";
import { byId, element } from "./dom.js";
import { icon } from "./icons.js";
import { notify } from "./notices.js";
import { typeIntoTool } from "./pointer.js";
import { on } from "./store.js";

const tooltip = byId("tooltip");
const isEnabled = (action) => action.isEnabled?.() ?? true;

function showTooltip({ label, keys, detail }, target) {
  tooltip.replaceChildren(
    keys.length ? `${label} (${keys[0]})` : label,
    element("small", {}, detail?.() ?? ""),
  );
  tooltip.hidden = false;
  const { left, bottom } = target.getBoundingClientRect();
  tooltip.style.left = `${Math.min(left, innerWidth - tooltip.offsetWidth - 6)}px`;
  tooltip.style.top = `${bottom + 8}px`;
}

function hideTooltip() {
  tooltip.hidden = true;
}

function button(action) {
  const made = element("button", { ariaLabel: action.label }, icon(action.id));
  made.dataset.action = action.id;
  made.onclick = ({ detail: clicks }) => {
    if (clicks) made.blur(); // or Space and Enter would press it again
    hideTooltip();
    action.perform(false);
  };
  made.onpointerenter = () => showTooltip(action, made);
  made.onpointerleave = hideTooltip;
  const refresh = () => {
    made.disabled = !isEnabled(action);
    if (action.isOn) made.ariaPressed = String(action.isOn());
  };
  on("sketch selection tool settings console", refresh);
  return made;
}

function chord({ key, ctrlKey, metaKey, shiftKey, altKey }) {
  const isLetter = /^[a-z]$/i.test(key);
  const parts = [(ctrlKey || metaKey) && "Ctrl", altKey && "Alt", isLetter && shiftKey && "Shift"];
  return [...parts.filter(Boolean), isLetter ? key.toUpperCase() : key].join("+");
}

function pressKey(event) {
  const keys = chord(event);
  const action = ACTIONS.find((one) => one.keys.includes(keys));
  const typing = event.target.matches("input, textarea") && !["Ctrl+S", "Ctrl+O"].includes(keys);
  const native =
    (keys === "Enter" && event.target.matches("button")) ||
    (keys === "Escape" && byId("exports").matches(":popover-open"));
  // Selected text, such as a message, is copied as anywhere else.
  if (typing || native || (keys === "Ctrl+C" && !getSelection().isCollapsed)) return;
  if (typeIntoTool(keys)) return event.preventDefault();
  if (!action) return;
  event.preventDefault();
  if (isEnabled(action)) action.perform(true);
  else if (action.detail?.())
    notify("result", `${action.label}: ${action.detail()}`, { seconds: 3 });
}

export function startToolbar() {
  for (const [id, groups] of Object.entries({ toolbar: TOOLBAR, palette: PALETTE }))
    byId(id).append(
      ...groups.map((group) => element("div", { className: "group" }, ...group.map(button))),
    );
  addEventListener("keydown", pressKey);
}
