// Helpers for the DOM. They insert text only as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const shown = new WeakMap();

/** Returns whether `value` differs from the last value given for `target`, and remembers it. */
export function isNew(target, value) {
  const key = JSON.stringify(value);
  if (shown.get(target) === key) return false;
  shown.set(target, key);
  return true;
}

/** Gives `element` one child per item, unless the items are the same as last time. */
export function fill(element, items, child) {
  if (isNew(element, items)) element.replaceChildren(...items.map(child));
}

export function fixed(value, digits = 1) {
  return value === null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]*$)/, "");
}

export const STRAIN = "microstrain";
export const CELSIUS = "°C";
export const unitText = (unit) => (unit === STRAIN ? "µε" : unit);

/** Returns a value with its uncertainty, if it has one. A formula's unit may be of any size. */
export function withSigma(value, sigma, unit = STRAIN) {
  if (value === null) return "–";
  const wanted = sigma ? 1 - Math.floor(Math.log10(sigma)) : 4 - Math.floor(Math.log10(Math.abs(value) || 1));
  const digits = unit === STRAIN ? 1 : unit === CELSIUS ? (sigma && sigma < 0.005 ? 3 : 2) : Math.min(Math.max(wanted, 0), 15);
  return fixed(value, digits) + (sigma === null ? "" : ` ± ${fixed(sigma, digits)}`);
}

/** Returns the name and the label of the axis for a unit. */
export function axisOf(unit) {
  const name = unit === STRAIN ? "Strain" : unit === CELSIUS ? "Temperature" : "Value";
  return { name, label: `${name} (${unitText(unit) || "no unit"})` };
}

export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });
export const clock = (time) => CLOCK.format(new Date(time));
export const date = (time) => DATE.format(new Date(time));
