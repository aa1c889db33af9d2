// Preferences, which the browser remembers, and the colours of the theme.

import { emit } from "./store.js";

const COLOURS = "paper grid major axis free fixed dimension glyph selected error muted".split(" ");

export const colours = {};

export const settings = {
  dark: matchMedia("(prefers-color-scheme: dark)").matches,
  grid: true,
  symbols: true,
  sidebar: true,
  ...recall("settings", {}),
};

export function recall(key, fallback) {
  try {
    return JSON.parse(localStorage.getItem(key)) ?? fallback;
  } catch {
    return fallback;
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(key, JSON.stringify(value));
  } catch {
    // Storage may be switched off; the value then lasts as long as the page.
  }
}

export function applySettings() {
  document.documentElement.dataset.theme = settings.dark ? "dark" : "light";
  const style = getComputedStyle(document.documentElement);
  for (const name of COLOURS) colours[name] = style.getPropertyValue(`--${name}`);
  emit("settings");
}

export function toggle(key) {
  settings[key] = !settings[key];
  remember("settings", { ...recall("settings", {}), [key]: settings[key] });
  applySettings();
}
