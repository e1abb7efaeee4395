// The strip chart of what the instrument measures.

import { pause, post } from "./api.js";
import { axis, colour, plot, steadyRange, whenResized } from "./plotting.js";
import { $, clearErrors, complain, fixed, frequency, write } from "./text.js";

const EVERY_MS = 250;
const KEPT_S = 30;

let readings = [];
let run = null;
let range = [0, 1];

function draw() {
  const now = readings.at(-1)?.time;
  const levels = readings.map(({ level }) => level).filter(Number.isFinite);
  if (levels.length) range = steadyRange(range, [Math.min(...levels) - 1, Math.max(...levels) + 1], 2);
  const [x, y] = [
    Float32Array.from(readings, ({ time }) => time - now),
    Float32Array.from(readings, ({ level }) => level),
  ];
  const trace = { x, y, mode: "lines", line: { color: colour("ink"), width: 1.5 } };
  const layout = {
    xaxis: axis("time (s)", { range: [-KEPT_S, 0] }),
    yaxis: axis("level (dB)", { range: [...range], showticklabels: levels.length > 0 }),
  };
  plot($("strip"), [trace], layout, { staticPlot: true });
}

/** In dB. A reading that failed is NaN, and leaves a gap. */
async function read(probe) {
  try {
    const { gain_db, frequencies_hz } = await post("measure", { probe });
    clearErrors($("meter"));
    write("level", `${fixed(gain_db[0], 2)} dB`);
    $("level").title = `at ${frequency(frequencies_hz[0])}`;
    return gain_db[0];
  } catch (error) {
    complain(error.field === "probe" ? "probe" : "measure", error);
    write("level", "");
    return NaN;
  }
}

export function startMeter() {
  let probe = "";
  $("meter").hidden = false;
  whenResized($("strip"), draw);
  $("probe").onchange = () => (probe = $("probe").value.trim());
  $("measure").onclick = async () => {
    const mine = (run = run ? null : {});
    write("measure", run ? "Pause" : "Start");
    readings.push({ time: performance.now() / 1000, level: NaN });
    while (mine && run === mine) {
      const gap = pause(EVERY_MS);
      const reading = { level: await read(probe), time: performance.now() / 1000 };
      readings = [...readings.filter(({ time }) => time > reading.time - KEPT_S), reading];
      draw();
      await gap;
    }
    if (!run) write("level", "");
  };
}
