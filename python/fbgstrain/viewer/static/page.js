// Asks for one picture after another, of whatever this page has chosen to look at.

import { $, setText } from "./dom.js";
import { createForms } from "./forms.js";
import { drawPanels, drawState } from "./panels.js";
import { createPlots, drawPlots, resetZoom, zoomOf } from "./plots.js";

const INTERVAL_MS = 100;
const RETRY_MS = 1000;
// A viewer that takes longer than this over a picture leaves the page marked as stale.
const PATIENCE_MS = 5000;
const FIRST_PLOTTED = 4;

const layout = await (await fetch("layout")).json();
const view = { sensor: 0, channel: null, number: null };
// The sensor that has each colour, or -1.
const slots = layout.colours.map((_, slot) => (slot < FIRST_PLOTTED ? slot : -1));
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

/** Once the kind of source is known. */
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

async function ask(more) {
  const asked = encodeURIComponent(JSON.stringify({ ...view, ...more }));
  const late = setTimeout(() => drawState({ state: "gone", cause: "fbgstrain view is busy." }), PATIENCE_MS);
  try {
    return await (await fetch(`picture?view=${asked}`)).json();
  } catch {
    return { error: "fbgstrain view has been stopped, or cannot be reached." };
  } finally {
    clearTimeout(late);
  }
}

async function redraw() {
  const weighted = $("mean").value === "weighted";
  const whole = $("span").value === "whole";
  const answer = await ask({ plotted: slots, weighted, whole, zoom_nm: zoomOf("spectrum") });
  if (answer.error) {
    drawState({ state: "gone", cause: answer.error });
    return RETRY_MS;
  }
  const isFirst = !picture;
  picture = answer;
  if (isFirst) arrange();
  drawPanels(picture, layout, slots, actions);
  if (isFirst && picture.kind === "recording") return 0; // It is drawn whole, which is asked next.
  drawPlots(picture, slots, layout.colours, weighted);
  if (view.number === null) $("cursor").value = picture.number;
  for (const name of ["spectrum", "history"]) $(`${name}-reset`).hidden = !zoomOf(name);
  document.body.dataset.sweep = picture.number;
  return INTERVAL_MS;
}

await createPlots(layout.figures);
for (;;) {
  const start = performance.now();
  let wait = RETRY_MS;
  try {
    wait = await redraw();
  } catch (error) {
    drawState({ state: "gone", cause: `the page has failed (${error}); reload it.` });
    console.error(error);
  }
  await new Promise((resolve) => setTimeout(resolve, start + wait - performance.now()));
  // A hidden tab gets no frames, and so asks for nothing.
  await new Promise(requestAnimationFrame);
}
