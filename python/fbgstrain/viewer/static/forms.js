// Handles the dialogs, the downloads and the controls of the simulated fibre.

import { $, counted, fixed, make, setText } from "./dom.js";

const TOAST_MS = 6000;
let toastTimer;

function toast(text) {
  setText($("toast"), text);
  $("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), TOAST_MS);
}

/** Sends a request to change the run. Resolves to the reason if it was refused. */
async function post(what, body = {}) {
  try {
    const response = await fetch(`do/${what}`, { method: "POST", body: JSON.stringify(body) });
    return (await response.json()).error;
  } catch {
    return "The viewer is not answering.";
  }
}

function open(dialog, button, send) {
  const error = dialog.querySelector(".error");
  setText(error, "");
  dialog.querySelector(".cancel").onclick = () => dialog.close();
  button.onclick = async () => {
    button.disabled = true;
    const refusal = await send();
    button.disabled = false;
    if (refusal) setText(error, refusal);
    else dialog.close();
  };
  dialog.showModal();
}

function openSettings({ sensors, thermal }) {
  const number = (ariaLabel, value) => make("input", { type: "number", step: "any", ariaLabel, value: value ?? "" });
  const rounded = (sensor) => Number(sensor.pm_per_microstrain.toPrecision(6));
  const forms = sensors.map((sensor) => [
    make("input", { ariaLabel: "Name", value: sensor.name }),
    number("Sensitivity", rounded(sensor)),
    number("Low limit", sensor.limit?.low),
    number("High limit", sensor.limit?.high),
    make("input", { type: "checkbox", ariaLabel: "Weighted", checked: sensor.limit?.weighted }),
  ]);
  const row = (inputs, i) =>
    make("tr", {}, ...[fixed(sensors[i].bragg_nm, 3), ...inputs].map((cell) => make("td", {}, cell)));
  $("settings").tBodies[0].replaceChildren(...forms.map(row));
  const options = sensors.map(({ name }, i) => new Option(name, i, false, name === thermal));
  $("thermal").replaceChildren(new Option("None", ""), ...options);
  forms.forEach(([name], i) => (name.oninput = () => (options[i].text = name.value)));

  const valueOf = (input) => (input.value === "" ? null : Number(input.value));
  open($("settings-dialog"), $("settings-apply"), () => {
    const bad = forms.flat().find((input) => input.validity.badInput);
    if (bad) return `${bad.ariaLabel} must be a number.`;
    const rows = forms.map(([name, pm, low, high, weighted], i) => ({
      name: name.value,
      // A sensitivity that was left alone keeps all its digits.
      pm_per_microstrain: valueOf(pm) === rounded(sensors[i]) ? sensors[i].pm_per_microstrain : valueOf(pm),
      low: valueOf(low),
      high: valueOf(high),
      weighted: weighted.checked,
    }));
    return post("configure", { names: sensors.map(({ name }) => name), rows, thermal: valueOf($("thermal")) });
  });
}

function createControls({ sliders, apodizations }, controls) {
  // Send one request at a time, so that a slider's last position is applied last.
  let sending = Promise.resolve();
  const send = (name, value) => {
    sending = sending.then(() => post("control", { [name]: value })).then((refusal) => refusal && toast(refusal));
  };
  for (const [name, { group, label, unit, low, high, step }] of Object.entries(sliders)) {
    const input = make("input", { id: `control-${name}`, type: "range", min: low, max: high, step, value: controls[name] });
    const output = make("output", {}, `${input.value} ${unit}`);
    input.oninput = () => {
      setText(output, `${input.value} ${unit}`);
      if (group === "load") send(name, input.valueAsNumber);
    };
    if (group === "grating") input.onchange = () => send(name, input.valueAsNumber);
    $(group).append(make("label", { htmlFor: input.id }, label, output, input));
  }
  $("apodization").append(...apodizations.map((name) => new Option(name, name, false, name === controls.apodization)));
  $("apodization").onchange = () => send("apodization", $("apodization").value);
}

/** Connects the buttons and dialogs. `latest` returns the picture that is shown. */
export function createForms(layout, latest) {
  const { kind, record, save, kept, controls } = latest();
  const download = (href, name) => make("a", { href, download: name }).click();
  $("configure").hidden = $("zero").hidden = kind === "recording";
  $("configure").onclick = () => openSettings(latest());
  $("zero").onclick = () => open($("zero-dialog"), $("zero-confirm"), () => post("zero"));
  setText($("zero-kept"), record
    ? `The change is recorded in ${record}, which keeps the old zero too.`
    : "This run is not being recorded, so the old zero is kept only in a copy of the set-up.");
  $("save").onclick = async () => {
    if (save) toast((await post("save")) ?? `The set-up is saved in ${save}.`);
    else download(`setup.json?view=${JSON.stringify({ number: latest().number })}`, "setup.json");
  };
  $("download").onclick = () => {
    download("readings.csv", "readings.csv");
    if (!record && latest().read > kept) toast(`It has the last ${counted(kept, "sweep")}. Start with --record to keep them all.`);
  };
  if (controls) createControls(layout, controls);
}
