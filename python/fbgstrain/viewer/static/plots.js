// Fills the plots that figures.py makes.

import { $, date, isNew } from "./dom.js";

const documents = {};
const EMPTY = { x: "", y: "", sigma: "" };
// More names than this would run into each other, so only the picked one is then written.
const MOST_NAMES = 6;

const models = new Map();
function model(name) {
  if (!models.has(name)) models.set(name, documents[name.split(".")[0]].get_model_by_name(name));
  return models.get(name);
}

export async function createPlots(figures) {
  Bokeh.set_log_level("warn");
  for (const [name, item] of Object.entries(figures)) {
    await Bokeh.embed.embed_item(item, name);
    documents[name] = Bokeh.documents.at(-1);
  }
  for (const name of ["spectrum", "history"]) $(`${name}-reset`).onclick = () => resetZoom(name);
  scaleText();
  addEventListener("resize", scaleText);
}

/** In pixels, since Bokeh leaves too little room for text that is sized by the page's font. */
function scaleText() {
  const size = Math.round(0.87 * parseFloat(getComputedStyle(document.body).fontSize));
  model("spectrum.names").text_font_size = `${size}px`;
  for (const plot of Object.keys(documents).map(model)) {
    plot.setv({ min_border_left: 6 * size, min_border_right: 2 * size });
    for (const axis of [...plot.left, ...plot.below]) {
      axis.setv({ axis_label_text_font_size: `${size}px`, major_label_text_font_size: `${size}px` });
    }
  }
}

export function resetZoom(name) {
  model(name).reset.emit();
}

/** The stretch that the user has zoomed to, if any. */
export function zoomOf(name) {
  const range = model(name).x_range;
  return range.have_updated_interactively ? [range.start, range.end] : null;
}

function unpacked(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

function setData(name, data) {
  if (isNew(model(name), data)) model(name).data = data;
}

/** A line, with the band of its uncertainty if it has one. */
function setCurve(name, packed, mirrored = false) {
  const source = model(name);
  if (!isNew(source, [packed, mirrored])) return source.data;
  const [x, y, sigma] = ["x", "y", "sigma"].map((key) => unpacked(packed[key] ?? ""));
  if (mirrored) [y, sigma].forEach((values) => values.reverse());
  source.data = { x, y };
  if (model(`${name}.band`)) model(`${name}.band`).data = band(x, y, sigma);
  return source.data;
}

/** A polygon for each unbroken stretch. */
function band(x, y, sigma) {
  const outline = { x: [], y: [] };
  const add = (i, side) => {
    outline.x.push(x[i]);
    outline.y.push(y[i] + side * sigma[i]);
  };
  for (let first = 0, end = 0; first < x.length; first = end + 1) {
    for (end = first; end < x.length && Number.isFinite(y[end] + sigma[end]); end++) add(end, 1);
    for (let i = end - 1; i >= first; i--) add(i, -1);
    if (end > first && end < x.length) add(end, NaN);
  }
  return outline;
}

function keepAxes(name, isEmpty) {
  setData(`${name}.corners`, isEmpty ? { x: [0, 10], y: [-50, 50] } : { x: [], y: [] });
}

function drawLevels(name, { reference, sweep, range_db: [start, end] }) {
  const curves = [setCurve(`${name}.reference`, reference), setCurve(`${name}.sweep`, sweep)];
  if (name === "spectrum") keepAxes(name, !curves.some(({ y }) => y.some(Number.isFinite)));
  model(name).y_range.setv({ start, end });
}

const listOf = (value) => (value === null || value === undefined ? [] : [value]);

export function drawPlots(picture, slots, colours, weighted) {
  const { spectrum, lobes, profile, sensors, picked } = picture;
  drawLevels("spectrum", spectrum);
  const marks = spectrum.marks.filter(([, nm]) => nm !== null);
  const [low, high] = spectrum.range_db;
  setData("spectrum.marks", {
    x: marks.map(([, nm]) => nm),
    y: marks.map(() => high - 0.06 * (high - low)),
    colour: marks.map(([i]) => colours[slots.indexOf(i)] ?? "#9aa3ad"),
    size: marks.map(([i]) => (i === picked ? 13 : 9)),
    name: marks.map(([i]) => (i === picked || marks.length <= MOST_NAMES ? sensors[i].name : "")),
  });

  drawLevels("lobes", lobes);
  model("lobes").x_range.setv({ start: lobes.span_nm[0], end: lobes.span_nm[1] });
  setData("lobes.mean", { x: listOf(lobes.mean_nm) });
  setData("lobes.peak", { x: listOf(lobes.peak_nm) });

  drawHistory(picture, slots, colours, weighted);
  setCurve("profile.fitted", profile?.fitted ?? EMPTY, $("mirror").checked);
  setCurve("profile.truth", profile?.truth ?? EMPTY);
  keepAxes("profile", !profile?.fitted);
}

function drawHistory({ history, sensors, kind, start, number }, slots, colours, weighted) {
  const ends = { x: [], y: [], colour: [] };
  const limits = { y: [], colour: [] };
  let isEmpty = true;
  colours.forEach((colour, slot) => {
    const { x, y } = setCurve(`history.${slot}`, history.lines[slots[slot]] ?? EMPTY);
    isEmpty &&= !y.some(Number.isFinite);
    if (Number.isFinite(y.at(-1))) {
      ends.x.push(x.at(-1));
      ends.y.push(y.at(-1));
      ends.colour.push(colour);
    }
    const limit = sensors[slots[slot]]?.limit;
    if (limit?.weighted !== weighted) return;
    for (const end of [...listOf(limit.low), ...listOf(limit.high)]) {
      limits.y.push(end);
      limits.colour.push(colour);
    }
  });
  keepAxes("history", isEmpty);
  setData("history.ends", ends);
  setData("history.limits", limits);
  setData("history.now", { x: kind === "recording" ? listOf(history.now_s) : [] });
  const untimed = number ? "Sweep (number)" : "Time (s)";
  model("history.axis").axis_label = start ? `Time since ${date(start)} (s)` : untimed;
}
