// The main loop. It requests and draws one picture (the data for one redraw) after another.

import { $, setText } from "./dom.js";
import { createForms } from "./forms.js";
import { drawPanels, drawState } from "./panels.js";
import { createPlayer, nextPlace } from "./player.js";
import { createPlots, drawPlots, resetZoom, zoomOf } from "./plots.js";

const INTERVAL_MS = 100;
const RETRY_MS = 1000;
// If the server takes longer than this to send a picture, the page is marked as stale.
const PATIENCE_MS = 5000;

const layout = await (await fetch("layout")).json();
const view = { sensor: 0, channel: null };
// The index of the sensor that is plotted in each colour, or -1.
const slots = layout.colours.map((_, slot) => (slot < layout.first_plotted ? slot : -1));
let picture;
// The history shows one unit at a time. This is the one that was last chosen.
let wantedUnit;

const actions = {
  pick(index) {
    view.sensor = index;
    actions.showChannel(null);
    actions.plot(index, true);
  },
  plot(index, isWanted) {
    const own = slots.indexOf(index);
    if (isWanted) actions.showUnit(picture.sensors[index].unit);
    if (own >= 0 && !isWanted) slots[own] = -1;
    if (own < 0 && isWanted) {
      const free = slots.findIndex((other) => !picture.sensors[other]);
      slots[free < 0 ? slots.length - 1 : free] = index;
    }
  },
  showUnit(unit) {
    if (unit !== picture.unit) resetZoom("history");
    wantedUnit = unit;
  },
  showChannel(name) {
    view.channel = name;
    resetZoom("spectrum");
  },
};

/** Sets up the page, once the first picture has shown the kind of source. */
function arrange() {
  const { kind, read } = picture;
  for (const id of ["simulated", "controls", "truth-key"]) $(id).hidden = kind !== "simulated";
  $("mirror-label").hidden = kind === "simulated";
  $("timeline").hidden = kind !== "recording";
  setText($("span").options[0], `${kind === "recording" ? "Nearest" : "Last"} ${layout.near} sweeps`);
  if (kind === "recording") $("span").value = "whole";
  $("span").onchange = () => resetZoom("history");
  createPlayer(read);
  createForms(layout, () => picture);
}

/** Requests the next picture, no sooner than `time`. */
async function ask(time) {
  if (time > performance.now()) await new Promise((resolve) => setTimeout(resolve, time - performance.now()));
  const choices = { weighted: $("mean").value === "weighted", whole: $("span").value === "whole" };
  const [place, follow] = nextPlace();
  const asked = JSON.stringify({ ...view, ...place, ...choices, plotted: slots, zoom_nm: zoomOf("spectrum") });
  const late = setTimeout(() => drawState({ state: "gone", cause: "fbgstrain view is busy." }), PATIENCE_MS);
  const askedAt = performance.now();
  try {
    const answer = await (await fetch(`picture?view=${encodeURIComponent(asked)}`)).json();
    follow(answer);
    return { ...answer, ...choices, askedAt };
  } catch {
    return { error: "fbgstrain view has been stopped, or cannot be reached.", askedAt };
  } finally {
    clearTimeout(late);
  }
}

/** Draws a picture, and returns the time in ms until the next one. */
function redraw(answer) {
  if (answer.error) {
    drawState({ state: "gone", cause: answer.error });
    return RETRY_MS;
  }
  const isFirst = !picture;
  picture = answer;
  picture.units = [...new Set(slots.flatMap((index) => picture.sensors[index]?.unit ?? []))];
  picture.unit = picture.units.includes(wantedUnit) ? wantedUnit : (picture.units[0] ?? picture.sensors[0].unit);
  if (isFirst) arrange();
  drawPanels(picture, layout, slots, actions);
  if (isFirst && picture.kind === "recording") return 0; // Ask again, for the whole run.
  drawPlots(picture, slots, layout.colours, picture.weighted);
  for (const name of ["spectrum", "history"]) $(`${name}-reset`).hidden = !zoomOf(name);
  document.body.dataset.sweep = picture.number;
  return INTERVAL_MS;
}

await createPlots(layout.figures);
for (let next = ask(0); ; ) {
  const answer = await next;
  let wait = RETRY_MS;
  try {
    wait = redraw(answer);
  } catch (error) {
    drawState({ state: "gone", cause: `the page has failed (${error}); reload it.` });
    console.error(error);
  }
  // Request the next picture while this one is painted. A hidden tab never paints, so it waits here.
  next = ask(answer.askedAt + wait);
  await new Promise(requestAnimationFrame);
}
