// Handles the dialogs, the downloads and the controls of the simulated fibre.

import { $, counted, make, setText } from "./dom.js";
import { fillSettings } from "./settings.js";

const TOAST_MS = 6000;
let toastTimer;

function toast(text) {
  setText($("toast"), text);
  $("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), TOAST_MS);
}

/** Sends a request to change the run. Shows its warnings, and resolves to the reason if it was refused. */
async function post(what, body = {}) {
  try {
    const response = await fetch(`do/${what}`, { method: "POST", body: JSON.stringify(body) });
    const { error, warnings = [] } = await response.json();
    if (warnings.length || (what === "configure" && !error)) {
      $("warnings").firstElementChild.replaceChildren(...warnings.map((text) => make("li", {}, `⚠ ${text}`)));
      $("warnings").hidden = !warnings.length;
    }
    return error;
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

async function openSettings() {
  const form = await fetch("form").then((response) => response.json(), () => null);
  if (!form) return toast("The viewer is not answering.");
  const read = fillSettings(form);
  open($("settings-dialog"), $("settings-apply"), () => {
    try {
      return post("configure", read());
    } catch (error) {
      return error.message;
    }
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
  $("configure").onclick = openSettings;
  $("warnings").lastElementChild.onclick = () => ($("warnings").hidden = true);
  const ofSweep = (name) => download(`${name}?view=${JSON.stringify({ number: latest().number })}`, name);
  $("sensor-file").onclick = () => ofSweep("sensors.toml");
  $("zero").onclick = () => open($("zero-dialog"), $("zero-confirm"), () => post("zero"));
  setText($("zero-kept"), record
    ? `The change is recorded in ${record}, which keeps the old zero too.`
    : "This run is not being recorded, so the old zero is kept only in a copy of the set-up.");
  $("save").onclick = async () => {
    if (save) toast((await post("save")) ?? `The set-up is saved in ${save}.`);
    else ofSweep("setup.json");
  };
  $("download").onclick = () => {
    download("readings.csv", "readings.csv");
    if (!record && latest().read > kept) toast(`It has the last ${counted(kept, "sweep")}. Start with --record to keep them all.`);
  };
  if (controls) createControls(layout, controls);
}
