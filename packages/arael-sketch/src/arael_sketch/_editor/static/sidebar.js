// The tables of parameters and dimensions. Rows are kept, so that an update spares the one in use.

import { isName, isOneValue, run, setDimension } from "./commands.js";
import { byId, element, setText, short } from "./dom.js";
import { icon } from "./icons.js";
import { pointingAt } from "./notices.js";
import { settings } from "./settings.js";
import { on, store } from "./store.js";

const setParameter = async (name, text) => isOneValue(text) && run(`param ${name} = ${text}`);

/** Its `defaultValue` is what the server has. Leaving it commits, and Escape reverts. */
function cell(name, ariaLabel, commit) {
  const input = element("input", { name, ariaLabel, spellcheck: false, autocomplete: "off" });
  input.onchange = async () => {
    if (input.value === input.defaultValue) return;
    const done = await commit(input.value.trim());
    if (done && document.activeElement !== input) input.value = input.defaultValue;
    input.closest(".row").classList.toggle("broken", !done);
  };
  input.onkeydown = ({ key }) => {
    if (key === "Escape") input.value = input.defaultValue;
    if (key === "Escape" || key === "Enter") input.blur();
  };
  return input;
}

function row(name, title, commit, removal) {
  const remove = element(
    "button",
    { ariaLabel: `Delete ${name}`, onclick: () => run(removal) },
    icon("delete"),
  );
  return element(
    "div",
    { className: "row" },
    title,
    cell("expression", `Value of ${name}`, commit),
    element("output"),
    remove,
  );
}

function parameterRow(name) {
  const title = cell(
    "name",
    `Name of ${name}`,
    (text) => isName(text) && run(`rename_param ${name} ${text}`),
  );
  title.defaultValue = name;
  return row(name, title, (text) => setParameter(name, text), `del_param ${name}`);
}

function dimensionRow(name) {
  const made = row(
    name,
    element("span", { className: "name" }, name),
    (text) => setDimension(name, text),
    `delete ${name}`,
  );
  return pointingAt(name, made);
}

function fill(line, name, { expression, value, broken }) {
  const [title, input, output] = line.children;
  input.defaultValue = expression ?? "derived";
  for (const field of [title, input]) {
    if (field.matches("input") && field !== document.activeElement)
      field.value = field.defaultValue;
  }
  setText(
    output,
    broken ? "broken" : Number(expression) === value && expression ? "" : short(value),
  );
  line.classList.toggle("broken", broken);
  line.classList.toggle("selected", store.selection.includes(name));
}

function table(id, makeRow) {
  const [list, rows] = [byId(id), new Map()];
  on("sketch", () => {
    const entries = store.sketch[id];
    for (const [name, line] of rows) {
      if (!Object.hasOwn(entries, name) && rows.delete(name)) line.remove();
    }
    let next = list.firstChild;
    for (const [name, entry] of Object.entries(entries)) {
      if (rows.has(name)) next = rows.get(name).nextSibling;
      else rows.set(name, list.insertBefore(makeRow(name), next));
      fill(rows.get(name), name, entry);
    }
  });
}

async function addParameter(event) {
  event.preventDefault();
  const { name, expression } = event.target.elements;
  if (
    isName(name.value.trim()) &&
    (await setParameter(name.value.trim(), expression.value.trim()))
  ) {
    event.target.reset();
    document.activeElement.blur();
  }
}

export function startSidebar() {
  table("parameters", parameterRow);
  table("dimensions", dimensionRow);
  byId("new-parameter").onsubmit = addParameter;
  const unit = byId("unit");
  const showUnit = () => Object.assign(unit, { value: store.sketch.unit }).blur();
  unit.onchange = () => run(`units ${unit.value}`).then(showUnit);
  on("sketch", showUnit);
  on("settings", () => {
    byId("sidebar").hidden = !settings.sidebar;
  });
}
