// Writes the text of the page: the state of the source, the table, the advice and the events.

import { $, clock, counted, date, fill, fixed, isNew, make, setText, withSigma } from "./dom.js";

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
const GRAVE = ["limit", "silent", "dropped", "unreliable", "failed"];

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
    $("cursor").max = read;
    setText($("cursor-text"), `Sweep ${picture.number} of ${read} · ${date(picture.time)}`);
  }

  setText($("spectrum-title"), picture.earlier ? `Spectrum of sweep ${picture.earlier}, the last kept` : "Spectrum");
  const channels = spectrum.channels.length > 1 ? spectrum.channels : [];
  fill($("channels"), channels.map((name) => [name, name === spectrum.channel]), ([name, isShown]) =>
    make("button", { ariaPressed: String(isShown), onclick: () => actions.showChannel(name) }, name));
  const keys = slots.flatMap((i, slot) => (sensors[i] ? [[sensors[i].name, layout.colours[slot]]] : []));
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

function limitText(limit) {
  if (!limit) return "–";
  const { low, high, weighted } = limit;
  const ends = low === null ? `≤ ${high}` : high === null ? `≥ ${low}` : `${low} to ${high}`;
  return ends + (weighted ? ", weighted" : "");
}

function drawTable({ sensors, picked, thermal }, { advice, colours }, slots, actions) {
  const body = $("sensors").tBodies[0];
  fill(body, [...sensors.keys()], (index) => newRow(index, actions));
  const isDue = performance.now() > allRowsDue;
  if (isDue) allRowsDue = performance.now() + ALL_ROWS_MS;
  sensors.forEach((sensor, index) => {
    const row = body.rows[index];
    if (outOfSight.has(row) && !isDue) return;
    const words = [...(sensor.alarm ? ["Past its limit"] : []), ...sensor.flags.map((flag) => advice[flag].words)];
    const fine = sensor.microstrain === null ? "–" : sensor.name === thermal ? "Compensates" : "Good";
    [
      sensor.name,
      fixed(sensor.shift_nm === null ? null : sensor.bragg_nm + sensor.shift_nm, 3),
      withSigma(sensor.microstrain, sensor.uncertainty),
      withSigma(sensor.weighted_microstrain, sensor.weighted_uncertainty),
      limitText(sensor.limit),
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

function drawDetail({ sensors, picked, lobes, profile, number, earlier, kind }, advice) {
  const sensor = sensors[picked];
  const peak = lobes.peak_microstrain;
  const beside = earlier ? ` in sweep ${earlier}` : `; the plain mean is ${fixed(sensor.microstrain)} µε`;
  const said = `A peak reading would say ${fixed(peak)} µε${beside}.`;
  setText($("peak"), peak === null ? "There is no peak to read." : said);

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

  const flags = [...new Set([...sensor.flags, ...(profile?.flags ?? [])])];
  const notes = flags.map((flag) => advice[flag]);
  if (sensor.alarm) notes.unshift({ words: "Past its limit", remedy: "Check the load.", warns: true });
  if (!notes.length) notes.push({ words: sensor.microstrain === null ? "No reading yet" : "Nothing is wrong", remedy: "" });
  fill($("advice"), notes, ({ words, remedy, warns }) =>
    make("li", {}, make("span", { className: warns ? "warning" : "" }, `${warns ? "⚠ " : ""}${words}. `), remedy));
}
