// Writes the text of the page: the state of the source, the table, the advice and the events.

import { $, CELSIUS, STRAIN, axisOf, clock, counted, date, fill, fixed, isNew, make, setText, unitText, withSigma } from "./dom.js";

const STATES = {
  live: "Live",
  recording: "Playback",
  waiting: "Waiting",
  stale: "Stale",
  outage: "No connection",
  ended: "Ended",
  failed: "Stopped",
  gone: "Viewer not answering",
};
const GRAVE = ["limit", "silent", "dropped", "unreliable", "failed", "warning"];

const isGrave = (sensor) => sensor.alarm || !sensor.reliable;

// Rows that are scrolled out of sight are rewritten only this often, which keeps a long table quick.
const ALL_ROWS_MS = 1000;
let allRowsDue = 0;
const outOfSight = new WeakSet();
const sight = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) outOfSight[isIntersecting ? "delete" : "add"](target);
});

export function drawState({ state, cause, age_s: age, note }) {
  const old = Number.isFinite(age) ? `What is shown is ${counted(Math.round(age), "second")} old.` : "";
  const banner = {
    waiting: "Waiting for the first sweep.",
    stale: `No new sweep has come. ${old}`,
    outage: `The source is silent, and is being tried again. ${old} (${cause})`,
    ended: "The source has ended. Its last sweep is shown.",
    failed: `The run has stopped: ${cause}`,
    gone: `What is shown is not current: ${cause}`,
  }[state];
  document.body.classList.toggle("stale", Boolean(banner));
  setText($("state"), STATES[state]);
  setText($("banner"), [banner, note].filter(Boolean).join(" "));
  $("banner").hidden = !banner && !note;
}

export function drawPanels(picture, layout, slots, actions) {
  const { sensors, picked, kind, read, spectrum } = picture;
  drawState(picture);
  setText($("source"), picture.source);
  const counts = [counted(read, "sweep"), `${picture.dropped} dropped`, counted(picture.outages, "outage")];
  setText($("counts"), counts.join(" · "));
  for (const name of document.querySelectorAll(".picked")) setText(name, sensors[picked].name);
  if (kind === "recording") {
    setText($("cursor-text"), `Sweep ${picture.number} of ${read} · ${date(picture.time)}`);
  }

  const title = picture.peaks_only ? "Peaks" : "Spectrum";
  setText($("spectrum-title"), picture.earlier ? `${title} of sweep ${picture.earlier}, the last kept` : title);
  const channels = spectrum.channels.length > 1 ? spectrum.channels : [];
  fill($("channels"), channels.map((name) => [name, name === spectrum.channel]), ([name, isShown]) =>
    make("button", { ariaPressed: String(isShown), onclick: () => actions.showChannel(name) }, name));
  const { unit, units } = picture;
  setText($("history-title"), axisOf(unit).name + (picture.peaks_only ? "" : " ± 1σ"));
  fill($("units"), units.length > 1 ? units.map((own) => [own, own === unit]) : [], ([own, isShown]) =>
    make("button", { ariaPressed: String(isShown), onclick: () => actions.showUnit(own) }, unitText(own) || "no unit"));
  $("mean").hidden = picture.peaks_only || unit !== STRAIN;
  const keys = slots.flatMap((i, slot) => (sensors[i]?.unit === unit ? [[sensors[i].name, layout.colours[slot]]] : []));
  fill($("plotted"), keys, ([name, colour]) =>
    make("span", { className: "key", style: `--colour: ${colour}` }, name));

  drawAlarms(picture, actions);
  drawTable(picture, layout, slots, actions);
  drawDetail(picture, layout.advice);
  fill($("events"), picture.events.length ? picture.events.toReversed() : [null], (event) => {
    if (!event) return make("li", {}, "None so far.");
    const [time, what, message] = event;
    return make("li", { className: GRAVE.includes(what) ? "warning" : "" }, make("time", {}, clock(time)), message);
  });
}

/** Counts the sensors with problems at the top of the page, since a long table hides most rows. */
function drawAlarms({ sensors, picked }, actions) {
  const counts = {
    "past a limit": sensors.filter((sensor) => sensor.alarm).length,
    unreliable: sensors.filter((sensor) => !sensor.reliable).length,
  };
  const words = Object.entries(counts).flatMap(([what, count]) => (count ? [`${count} ${what}`] : []));
  const grave = [...sensors.keys()].filter((index) => isGrave(sensors[index]));
  setText($("alarms"), `⚠ ${words.join(", ")}`);
  $("alarms").hidden = !grave.length;
  $("alarms").onclick = () => {
    const next = grave.find((index) => index > picked) ?? grave[0];
    actions.pick(next);
    $("sensors").tBodies[0].rows[next].scrollIntoView({ block: "center" });
  };
}

function newRow(index, actions) {
  const box = make("input", { type: "checkbox", ariaLabel: "Plot this sensor" });
  box.onclick = (event) => {
    event.stopPropagation();
    actions.plot(index, box.checked);
  };
  const cells = ["", "number", "number", "number", "number", ""].map((className) => make("td", { className }));
  const onclick = () => actions.pick(index);
  const onkeydown = (event) => event.key === "Enter" && onclick();
  const row = make("tr", { tabIndex: 0, onclick, onkeydown }, make("td", {}, box), ...cells);
  sight.observe(row);
  return row;
}

function limitText(limit, unit) {
  if (!limit) return "–";
  const { low, high, weighted } = limit;
  const ends = low === null ? `≤ ${high}` : high === null ? `≥ ${low}` : `${low} to ${high}`;
  return ends + unit + (weighted ? ", weighted" : "");
}

function drawTable({ sensors, picked, thermal, peaks_only }, { advice, colours }, slots, actions) {
  // The headings hold the unit while all rows are plain strain. Otherwise each cell does.
  const isPlain = sensors.every((sensor) => sensor.has_means && !sensor.is_weighted);
  setText($("value-heading"), isPlain ? `${peaks_only ? "Strain" : "Plain mean"} (µε)` : "Value");
  setText($("limits-heading"), isPlain ? "Limits (µε)" : "Limits");
  $("sensors").classList.toggle("one-mean", peaks_only);
  const body = $("sensors").tBodies[0];
  fill(body, [...sensors.keys()], (index) => newRow(index, actions));
  const isDue = performance.now() > allRowsDue;
  if (isDue) allRowsDue = performance.now() + ALL_ROWS_MS;
  sensors.forEach((sensor, index) => {
    const row = body.rows[index];
    if (outOfSight.has(row) && !isDue) return;
    // With peaks as the source, this note is on every reading, so the page says it only once.
    const flags = sensor.flags.filter((flag) => flag !== "peak_only");
    const words = [...(sensor.alarm ? ["Past its limit"] : []), ...notesOf(sensor, flags, advice).map((note) => note.words)];
    const fine = sensor.value === null ? "–" : sensor.name === thermal ? "Compensates" : "Good";
    const unit = isPlain ? "" : ` ${unitText(sensor.unit)}`;
    const after = sensor.value === null ? "" : unit + (sensor.is_weighted ? ", weighted" : "");
    [
      sensor.name,
      fixed(sensor.shift_nm === null ? null : sensor.bragg_nm + sensor.shift_nm, 3),
      withSigma(sensor.value, sensor.value_uncertainty, sensor.unit) + after,
      withSigma(sensor.has_means ? sensor.weighted_microstrain : null, sensor.weighted_uncertainty),
      limitText(sensor.limit, unit),
      (isGrave(sensor) ? "⚠ " : "") + (words.join("; ") || fine),
    ].forEach((text, column) => setText(row.cells[column + 1], text));
    const slot = slots.indexOf(index);
    if (isNew(row, [isGrave(sensor), index === picked, slot])) {
      row.cells[6].className = isGrave(sensor) ? "warning" : "";
      row.ariaSelected = String(index === picked);
      row.cells[0].firstChild.style.accentColor = colours[slot] ?? "";
    }
    row.cells[0].firstChild.checked = slot >= 0;
  });
}

/** Returns the advice for these flags. A formula has no flags, and so gets advice of its own. */
function notesOf(sensor, flags, advice) {
  if (sensor.formula === null || sensor.reliable) return flags.map((flag) => advice[flag]);
  const remedy = "Check the sensors that it uses, and that it does not divide by zero or take the root of a negative number.";
  return [{ words: sensor.value === null ? "Cannot be computed" : "Uses an unreliable sensor", remedy, warns: true }];
}

/** Returns why the picked row has no close-up of its lobes, and why it has no profile. */
function reasons({ peaks_only, thermal }, { formula, unit, name }) {
  if (formula !== null) return [`This is the formula ${formula}, so it has no spectrum.`, "A formula has no strain profile."];
  if (peaks_only) {
    return [
      "The source gives only peak wavelengths, so there are no side lobes to show.",
      "A profile needs the whole spectrum, and the source gives only peak wavelengths.",
    ];
  }
  return ["", unit === CELSIUS || name === thermal ? "This sensor measures temperature, so it has no strain profile." : ""];
}

function drawDetail(picture, advice) {
  const sensor = picture.sensors[picture.picked];
  reasons(picture, sensor).forEach((reason, i) => {
    const panel = $(i ? "profile-panel" : "lobes-panel");
    setText(panel.querySelector(".reason"), reason);
    panel.classList.toggle("without", Boolean(reason));
  });
  if (picture.lobes) drawFeet(picture, sensor);

  const notes = notesOf(sensor, [...new Set([...sensor.flags, ...(picture.profile?.flags ?? [])])], advice);
  const remedy = sensor.unit === CELSIUS ? "Check the temperature." : "Check the load.";
  if (sensor.alarm) notes.unshift({ words: "Past its limit", remedy, warns: true });
  if (!notes.length) notes.push({ words: sensor.value === null ? "No reading yet" : "Nothing is wrong", remedy: "" });
  fill($("advice"), notes, ({ words, remedy, warns }) =>
    make("li", {}, make("span", { className: warns ? "warning" : "" }, `${warns ? "⚠ " : ""}${words}. `), remedy));
}

/** Writes the lines under the close-up and the profile. */
function drawFeet({ lobes, profile, number, earlier, kind }, sensor) {
  const peak = lobes.peak_microstrain;
  const beside = earlier ? ` in sweep ${earlier}` : `; the plain mean is ${fixed(sensor.microstrain)} µε`;
  const said = `A peak reading would say ${fixed(peak)} µε${beside}.`;
  setText($("peak"), lobes.peak_nm === null ? "There is no peak to read." : peak === null ? "" : said);

  let fit = lobes.mean_nm === null ? "There is no grating to fit." : "Fitting the profile…";
  if (profile?.error) fit = `No profile: ${profile.error}.`;
  else if (profile) {
    const mean = withSigma(profile.mean, profile.mean_uncertainty);
    const figures = `Sweep ${profile.number}: mean ${mean} µε, resolution ${fixed(profile.resolution_mm)} mm.`;
    fit = profile.reliable ? figures : `⚠ Unreliable. ${figures}`;
  }
  setText($("fit"), fit);
  $("fit").classList.toggle("warning", profile?.reliable === false);
  $("profile-panel").classList.toggle("behind", kind === "recording" && profile?.number !== (earlier ?? number));
}
