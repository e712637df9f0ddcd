// The main loop. It requests and draws one picture (the data for one redraw) after another.

import { $, setText } from "./dom.js";
import { createForms } from "./forms.js";
import { drawPanels, drawState } from "./panels.js";
import { createPlots, drawPlots, resetZoom, zoomOf } from "./plots.js";

const INTERVAL_MS = 100;
const RETRY_MS = 1000;
// If the server takes longer than this to send a picture, the page is marked as stale.
const PATIENCE_MS = 5000;

const layout = await (await fetch("layout")).json();
const view = { sensor: 0, channel: null, number: null };
// The index of the sensor that is plotted in each colour, or -1.
const slots = layout.colours.map((_, slot) => (slot < layout.first_plotted ? slot : -1));
let picture;

const actions = {
  pick(index) {
    view.sensor = index;
    actions.showChannel(null);
    actions.plot(index, true);
  },
  plot(index, isWanted) {
    const own = slots.indexOf(index);
    if (own >= 0 && !isWanted) slots[own] = -1;
    if (own < 0 && isWanted) {
      const free = slots.findIndex((other) => !picture.sensors[other]);
      slots[free < 0 ? slots.length - 1 : free] = index;
    }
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

  // At its end, the cursor follows a recording that is still growing.
  const cursor = Object.assign($("cursor"), { max: read, value: read });
  const move = (by) => {
    cursor.valueAsNumber += by;
    view.number = cursor.value === cursor.max ? null : cursor.valueAsNumber;
  };
  cursor.oninput = () => move(0);
  $("earlier").onclick = () => move(-1);
  $("later").onclick = () => move(1);
  createForms(layout, () => picture);
}

/** Requests the next picture, no sooner than `time`. */
async function ask(time) {
  if (time > performance.now()) await new Promise((resolve) => setTimeout(resolve, time - performance.now()));
  const choices = { weighted: $("mean").value === "weighted", whole: $("span").value === "whole" };
  const asked = JSON.stringify({ ...view, ...choices, plotted: slots, zoom_nm: zoomOf("spectrum") });
  const late = setTimeout(() => drawState({ state: "gone", cause: "fbgstrain view is busy." }), PATIENCE_MS);
  const askedAt = performance.now();
  try {
    const answer = await (await fetch(`picture?view=${encodeURIComponent(asked)}`)).json();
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
  if (isFirst) arrange();
  drawPanels(picture, layout, slots, actions);
  if (isFirst && picture.kind === "recording") return 0; // Ask again, for the whole run.
  drawPlots(picture, slots, layout.colours, picture.weighted);
  if (view.number === null) $("cursor").value = picture.number;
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
