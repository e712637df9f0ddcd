// Fills the plots that figures.py makes.

import { $, axisOf, date, isNew } from "./dom.js";

const documents = {};
const EMPTY = { x: "", y: "" };
// A band narrower than this fraction of its curve's height is hidden by the line, and is not drawn.
const THINNEST_BAND = 0.001;
// With more gratings than this the names would overlap, so only the picked one is labelled.
const MOST_NAMES = 6;
const LONGEST_NAME = 16;
// The fraction of the spectrum's height that is added above it for the names.
const HEADROOM = 0.17;

const models = new Map();
function model(name) {
  if (!models.has(name)) models.set(name, documents[name.split(".")[0]].get_model_by_name(name));
  return models.get(name);
}

export async function createPlots(figures) {
  Bokeh.set_log_level("error");
  skipCss();
  for (const [name, item] of Object.entries(figures)) {
    await Bokeh.embed.embed_item(item, name);
    documents[name] = Bokeh.documents.at(-1);
  }
  for (const name of ["spectrum", "history"]) $(`${name}-reset`).onclick = () => resetZoom(name);
  scaleText();
  addEventListener("resize", scaleText);
}

/** Turns off Bokeh's CSS look-ups, which no plot needs and which take much of a redraw's time. */
function skipCss() {
  try {
    Bokeh.require("core/visuals/visual").VisualProperties.prototype._get_css_value = () => "";
  } catch {
    // This is private to Bokeh. A release without it draws the same, more slowly.
  }
}

/** Sets the axis fonts in pixels, since Bokeh leaves too little room for relative sizes. */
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

/** Returns the range that the user has zoomed to, if any. */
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

/** Sets the data of a source. Empty glyphs are hidden, since Bokeh would still spend time on them. */
function assign(name, data) {
  const source = model(name);
  source.data = data;
  for (const renderer of model(name.split(".")[0]).renderers) {
    if (renderer.data_source === source) renderer.visible = (data.x ?? data.y).length > 0;
  }
}

function setData(name, data) {
  if (isNew(model(name), data)) assign(name, data);
}

function setCurve(name, packed) {
  if (isNew(model(name), packed)) assign(name, { x: unpacked(packed.x), y: unpacked(packed.y) });
  return model(name).data;
}

/** Draws lines with their uncertainty bands. Each of `curves` is `[packed, colour]`. */
function setLines(name, curves, mirrored = false) {
  const source = model(`${name}.lines`);
  if (!isNew(source, [curves, mirrored])) return source.data;
  const lines = { x: [], y: [], colour: [] };
  const bands = { x: [], y: [], colour: [] };
  for (const [packed, colour] of curves) {
    const [x, y, sigma] = ["x", "y", "sigma"].map((key) => unpacked(packed[key]));
    if (mirrored) [y, sigma].forEach((values) => values.reverse());
    append(lines, { x, y, colour });
    const read = y.filter(Number.isFinite);
    const thinnest = THINNEST_BAND * (Math.max(...read) - Math.min(...read));
    if (sigma.some((one) => one > thinnest)) append(bands, { ...band(x, y, sigma), colour });
  }
  assign(`${name}.lines`, lines);
  assign(`${name}.bands`, bands);
  return lines;
}

function append(columns, row) {
  for (const key in columns) columns[key].push(row[key]);
}

/** Returns one polygon for each unbroken stretch of a band. */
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

function drawLevels(name, { reference, sweep, range_db: [start, end] }, headroom = 0) {
  const curves = [setCurve(`${name}.reference`, reference), setCurve(`${name}.sweep`, sweep)];
  if (name === "spectrum") keepAxes(name, !curves.some(({ y }) => y.some(Number.isFinite)));
  model(name).y_range.setv({ start, end: end + headroom * (end - start) });
}

const listOf = (value) => (value === null || value === undefined ? [] : [value]);

const shortened = (name) => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name);

export function drawPlots(picture, slots, colours, weighted) {
  const { spectrum, lobes, profile, sensors, picked } = picture;
  drawLevels("spectrum", spectrum, HEADROOM);
  const marks = spectrum.marks.filter(([, nm]) => nm !== null);
  setData("spectrum.marks", {
    x: marks.map(([, nm]) => nm),
    y: marks.map(() => spectrum.range_db[1]),
    colour: marks.map(([i]) => colours[slots.indexOf(i)] ?? "#9aa3ad"),
    size: marks.map(([i]) => (i === picked ? 13 : 9)),
    name: marks.map(([i]) => (i === picked || marks.length <= MOST_NAMES ? shortened(sensors[i].name) : "")),
  });
  model("spectrum").left[0].visible = !picture.peaks_only;

  if (lobes) {
    drawLevels("lobes", lobes);
    model("lobes").x_range.setv({ start: lobes.span_nm[0], end: lobes.span_nm[1] });
    setData("lobes.mean", { x: listOf(lobes.mean_nm) });
    setData("lobes.peak", { x: listOf(lobes.peak_nm) });
  }

  drawHistory(picture, slots, colours, weighted);
  setLines("profile", listOf(profile?.fitted).map((packed) => [packed, colours[0]]), $("mirror").checked);
  setCurve("profile.truth", profile?.truth ?? EMPTY);
  keepAxes("profile", !profile?.fitted);
}

function drawHistory({ history, sensors, kind, start, number, unit }, allSlots, colours, weighted) {
  const slots = allSlots.map((index) => (sensors[index]?.unit === unit ? index : -1));
  const axis = model("history.unit");
  if (isNew(axis, unit)) axis.axis_label = new axis.axis_label.constructor({ text: axisOf(unit).label });
  const ends = { x: [], y: [], colour: [] };
  const doubts = { x: [], y: [], colour: [] };
  const limits = { y: [], colour: [] };
  const curves = colours.flatMap((colour, slot) => listOf(history.lines[slots[slot]]).map((packed) => [packed, colour]));
  const lines = setLines("history", curves);
  curves.forEach(([packed, colour], line) => {
    const [x, y, reliable] = [lines.x[line], lines.y[line], unpacked(packed.reliable)];
    y.forEach((value, i) => {
      if (!Number.isFinite(value)) return;
      // A reading between two gaps has no line to show it.
      const isEnd = i === y.length - 1 || !(Number.isFinite(y[i - 1]) || Number.isFinite(y[i + 1]));
      if (!reliable[i] || isEnd) append(reliable[i] ? ends : doubts, { x: x[i], y: value, colour });
    });
  });
  colours.forEach((colour, slot) => {
    const { limit, has_means } = sensors[slots[slot]] ?? {};
    if (!limit || (has_means && limit.weighted !== weighted)) return;
    for (const y of [...listOf(limit.low), ...listOf(limit.high)]) append(limits, { y, colour });
  });
  keepAxes("history", !lines.y.some((y) => y.some(Number.isFinite)));
  setData("history.ends", ends);
  setData("history.doubts", doubts);
  $("doubt-key").hidden = !doubts.x.length;
  setData("history.limits", limits);
  setData("history.now", { x: kind === "recording" ? listOf(history.now_s) : [] });
  const untimed = number ? "Sweep (number)" : "Time (s)";
  model("history.axis").axis_label = start ? `Time since ${date(start)} (s)` : untimed;
}
