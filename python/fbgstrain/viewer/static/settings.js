// Builds the form for sensors, limits and formulas, and reads it back. form.py checks the result.

import { $, fixed, make, setText } from "./dom.js";

const KINDS = { strain: "Strain", compensated: "Compensated strain", temperature: "Temperature" };
const SENSITIVITIES = { pm_per_microstrain: "pm/µε", gauge_factor: "Gauge factor" };

const text = (ariaLabel, value, more = {}) => make("input", { ariaLabel, value: value ?? "", spellcheck: false, ...more });
const number = (ariaLabel, value) => text(ariaLabel, value, { type: "number", step: "any" });
const list = (ariaLabel, values, placeholder) => text(ariaLabel, values?.join(", "), { placeholder, className: "wide" });
const tick = (ariaLabel, checked) => make("input", { type: "checkbox", ariaLabel, checked: Boolean(checked) });
const field = (input, label = input.ariaLabel) => make("label", {}, make("span", {}, label), input);
const cell = (className, ...fields) => make("td", { className }, ...fields);

function choice(ariaLabel, options, value) {
  const select = make("select", { ariaLabel }, ...Object.entries(options).map(([key, label]) => new Option(label, key)));
  return Object.assign(select, { value });
}

function numberIn(input, name) {
  if (input.validity.badInput) throw new Error(`${name.value}: ${input.ariaLabel} must be a number.`);
  return input.value === "" ? null : Number(input.value);
}

/** Returns the numbers in a list. A comma between two digits is refused, as it may be a decimal one. */
function numbersIn(input, name) {
  const words = input.value.replace(/[[\]]/g, "").replaceAll("−", "-").split(/,?\s+|;/).filter(Boolean);
  if (words.map(Number).every(Number.isFinite)) return words.length ? words.map(Number) : null;
  throw new Error(`${name.value}: write ${input.ariaLabel} with decimal points and spaces, as in ${input.placeholder}.`);
}

function sensorRow(row, onChange) {
  const name = text("Name", row.name, { oninput: onChange });
  const isCompensated = row.temperature_from || row.logarithmic;
  const kind = choice("Measures", KINDS, row.celsius ? "temperature" : isCompensated ? "compensated" : "strain");
  const given = choice("Given as", SENSITIVITIES, row.gauge_factor ? "gauge_factor" : "pm_per_microstrain");
  const present = {
    pm_per_microstrain: Number(row.pm_per_microstrain.toPrecision(6)),
    gauge_factor: row.gauge_factor ?? Number(((1e3 * row.pm_per_microstrain) / row.bragg_nm).toPrecision(6)),
  };
  const sensitivity = number("Sensitivity", present[given.value]);
  // Until the user types a sensitivity, it is not sent, and so keeps all its digits.
  let isTyped = false;
  sensitivity.oninput = () => (isTyped = true);
  given.onchange = () => isTyped || (sensitivity.value = present[given.value]);
  const [low, high, weighted] = [number("Low limit"), number("High limit"), tick("Weighted", row.weighted)];
  const partner = make("select", { ariaLabel: "Temperature from" });
  const thermal = list("Apparent strain", row.thermal_microstrain, "19.2, 0.01");
  const origin = number("Origin", row.thermal_origin_c);
  const logarithmic = tick("Logarithmic", row.logarithmic);
  const calibration = number("Calibration wavelength", row.calibration_nm);
  const celsius = list("Polynomial", row.celsius, "22.5, 99.0, -7.0");

  const forStrain = [field(sensitivity), field(given), field(weighted, "On weighted mean")];
  const limits = [field(low), field(high)];
  const compensation = cell("law", field(partner), field(thermal, "Apparent strain (µε/K, µε/K², …)"),
    field(origin, "Origin (°C), if not linear"), field(logarithmic));
  const calibrated = cell("law", field(calibration, "Calibration wavelength λ₀ (nm)"),
    field(celsius, "Polynomial in λ − λ₀ (°C, K/nm, K/nm², …)"));
  const isTemperature = () => kind.value === "temperature";
  let wasTemperature;
  function arrange() {
    compensation.hidden = kind.value !== "compensated";
    calibrated.hidden = !isTemperature();
    if (wasTemperature === isTemperature()) return;
    wasTemperature = isTemperature();
    for (const label of forStrain) label.style.visibility = wasTemperature ? "hidden" : "";
    // A limit in one unit means nothing in the other.
    [low.value, high.value] = wasTemperature === Boolean(row.celsius) ? [row.low ?? "", row.high ?? ""] : ["", ""];
    for (const { firstChild, lastChild } of limits) setText(firstChild, `${lastChild.ariaLabel} (${wasTemperature ? "°C" : "µε"})`);
  }
  arrange();
  kind.onchange = () => {
    arrange();
    onChange();
  };

  function read(partnerName) {
    const only = (wanted, value) => (kind.value === wanted ? value() : null);
    if (isTemperature() && !celsius.value.trim()) throw new Error(`${name.value}: give the polynomial of its calibration.`);
    const from = only("compensated", () => partnerName(partner.value));
    if (kind.value === "compensated" && !from && !logarithmic.checked) {
      throw new Error(`${name.value}: choose where its temperature comes from. That sensor must measure Temperature.`);
    }
    return {
      name: name.value,
      ...(isTyped && !isTemperature() ? { [given.value]: numberIn(sensitivity, name) } : {}),
      low: numberIn(low, name),
      high: numberIn(high, name),
      weighted: weighted.checked,
      temperature_from: from,
      thermal_microstrain: only("compensated", () => numbersIn(thermal, name)),
      thermal_origin_c: only("compensated", () => numberIn(origin, name)),
      logarithmic: only("compensated", () => logarithmic.checked),
      calibration_nm: only("temperature", () => numberIn(calibration, name)),
      celsius: only("temperature", () => numbersIn(celsius, name)),
    };
  }
  const place = [row.channel, `${fixed(row.bragg_nm, 3)} nm`].filter(Boolean).join(", ");
  const main = [field(name, `Name (${place})`), field(kind), ...forStrain.slice(0, 2), ...limits, forStrain[2]];
  return { element: make("tr", {}, cell("", ...main), compensation, calibrated), name, partner, isTemperature, read };
}

function formulaRow(row, formulas) {
  const name = text("Name", row.name);
  const value = text("Formula", row.value, { placeholder: "(top - bottom) / 2", className: "wide" });
  const unit = text("Unit", row.unit, { className: "narrow" });
  const [low, high] = [number("Low limit", row.low), number("High limit", row.high)];
  const remove = make("button", {}, "Remove");
  const element = make("tr", {}, cell("", ...[name, value, unit, low, high].map((input) => field(input)), remove));
  const read = () =>
    ({ was: row.name, name: name.value, value: value.value, unit: unit.value.trim(), low: numberIn(low, name), high: numberIn(high, name) });
  remove.onclick = () => {
    formulas.delete(read);
    element.remove();
  };
  formulas.add(read);
  $("formulas").tBodies[0].append(element);
  return name;
}

/** Fills the form. Returns a function that gives the request, or throws an error for the user. */
export function fillSettings({ rows, formulas, supplied, thermal }) {
  const sensors = rows.map((row) => sensorRow(row, () => listNames()));
  const names = rows.map(({ name }) => name);
  // A choice holds a sensor's index, so it survives a new name. Supplied temperatures come last.
  const nameAt = (index) => (index === "" ? null : (sensors[index]?.name.value.trim() ?? supplied[index - rows.length]));
  const indices = [...[...names, ...supplied].keys()];

  function offer(select, offered, name) {
    const chosen = select.length ? select.value : String([...names, ...supplied].indexOf(name));
    select.replaceChildren(new Option("None", ""), ...offered.map((i) => new Option(nameAt(i), i, false, String(i) === chosen)));
  }
  function listNames() {
    const thermometers = indices.filter((i) => sensors[i]?.isTemperature() ?? true);
    sensors.forEach(({ partner }, i) => offer(partner, thermometers, rows[i].temperature_from));
    offer($("thermal"), [...names.keys()], thermal);
  }
  $("thermal").replaceChildren();
  listNames();
  $("settings").tBodies[0].replaceChildren(...sensors.map(({ element }) => element));

  const readers = new Set();
  $("formulas").tBodies[0].replaceChildren();
  for (const row of formulas) formulaRow(row, readers);
  $("add-formula").onclick = () => formulaRow({}, readers).focus();
  return () => ({
    names,
    rows: sensors.map(({ read }) => read(nameAt)),
    thermal: $("thermal").value === "" ? null : Number($("thermal").value),
    formulas: [...readers].map((read) => read()),
  });
}
