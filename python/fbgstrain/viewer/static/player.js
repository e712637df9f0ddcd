// Moves through a recording: by the slider, by single sweeps, or at the recording's own pace.

import { $, setText } from "./dom.js";

// A page that was hidden or busy for longer than this does not jump ahead.
const LONGEST_STEP_S = 2;

// The sweep that is wanted. At its end, this is null, and the page follows a growing recording.
let number = null;
// While it plays, this holds the time that has passed since that sweep, and when that was so.
let playing = null;

function play(isWanted) {
  playing = isWanted ? { ahead_s: 0, at: performance.now() } : null;
  setText($("play"), isWanted ? "Pause" : "Play");
}

export function createPlayer(read) {
  const cursor = Object.assign($("cursor"), { max: read, value: read });
  const move = (by) => {
    cursor.valueAsNumber += by;
    number = cursor.value === cursor.max ? null : cursor.valueAsNumber;
    play(Boolean(playing && number && !by));
  };
  cursor.oninput = () => move(0);
  $("earlier").onclick = () => move(-1);
  $("later").onclick = () => move(1);
  $("play").onclick = () => {
    number ??= 1;
    play(!playing);
  };
}

/** Returns the place to ask for, and a function that takes the answer to that request. */
export function nextPlace() {
  const [asked, at] = [playing, performance.now()];
  const passed = asked ? Math.min((at - asked.at) / 1000, LONGEST_STEP_S) * $("speed").value : 0;
  const follow = (answer) => {
    if (answer.error) return;
    if (asked && asked === playing) {
      number = answer.number < answer.read ? answer.number : null;
      playing = { ahead_s: answer.ahead_s, at };
      if (number === null) play(false);
    }
    $("cursor").max = answer.read;
    $("cursor").value = number ?? answer.number;
  };
  return [{ number, ahead_s: passed + (asked?.ahead_s ?? 0) }, follow];
}
