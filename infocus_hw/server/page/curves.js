// The pattern and g(f). The live beam is a solid line, and one that is only designed is dashed, in its own colour.

import { axis, colour, plot, steadyRange, unpack, whenResized } from "./plotting.js";
import { $, digits, fixed, frequency, frequencyUnit, write } from "./text.js";

const KEY = {
  showlegend: true,
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 10 } },
  margin: { t: 24 },
};
const SILENT_DB = -300;
const DEEPEST_DB = 50;

let pictures = {};
let profile, plane, patternRange, responseRange;

const shown = () => ["live", "designed"].filter((kind) => pictures[kind]);
const line = (kind, width = 2) => ({ color: colour(kind), width, dash: kind === "live" ? "solid" : "4px,3px" });
const curve = (more) => ({ mode: "lines", hovertemplate: "%{x:.5~g}: %{y:.2f} dB<extra></extra>", ...more });

const gainAxis = (range) => axis("gain (dB)", { range, fixedrange: true, showticklabels: shown().length > 0 });

/** Figures are those of the live beam, unless there is none. */
function note(id, words) {
  const [kind] = shown();
  const picture = pictures[kind];
  $(id).classList.toggle("designed", kind === "designed");
  write(
    id,
    !kind ? "" : `${kind}: ${picture.pattern.main_lobe.gain_db < SILENT_DB ? "every element is off" : words(picture)}`,
  );
}

function lobeText({ pattern: { main_lobe: lobe } }) {
  const parts = [`peak at ${fixed(lobe.angle_deg)}°`];
  if (lobe.width_deg !== null) parts.push(`${digits(lobe.width_deg, 3)}° wide`);
  if (lobe.sidelobe_db !== null) parts.push(`sidelobes ${fixed(lobe.sidelobe_db)} dB`);
  return parts.join(", ");
}

function drawPattern() {
  const gains = gainAxis();
  const traces = shown().flatMap((kind) => {
    const { angles_deg, gain_db, frequencies_hz } = pictures[kind].pattern;
    const x = unpack(angles_deg);
    const edge = (at, color) =>
      curve({ x, y: unpack(gain_db[at]), name: frequency(frequencies_hz[at]), line: { color, width: 1 } });
    const carrier = curve({
      x,
      y: unpack(gain_db[1]),
      name: kind,
      line: line(kind, x.length > 1000 ? 1 : 1.8),
      legendrank: 1,
    });
    return kind === "live" ? [edge(0, "#e5989b"), edge(2, "#a5b4fc"), carrier] : [carrier];
  });
  if (traces.length) {
    const [low, high] = pictures[shown()[0]].scale_db;
    const peak = Math.max(low, ...shown().map((kind) => pictures[kind].pattern.main_lobe.gain_db));
    patternRange = steadyRange(patternRange, [peak, peak], 5);
    const range = [patternRange[1] - (high - low) - 15, patternRange[1]];
    for (const kind of shown()) {
      const [x, y] = [new Float32Array(2).fill(pictures[kind].pattern.aim_deg), Float32Array.from(range)];
      traces.unshift(
        curve({
          x,
          y,
          name: `${kind} receiver`,
          showlegend: false,
          hoverinfo: "skip",
          line: { ...line(kind, 1), dash: "dot" },
        }),
      );
    }
    gains.range = range;
  }
  const angles = axis(`${plane === "xz" ? "azimuth" : "angle upwards"} (°), at the target's distance`, {
    range: [-90, 90],
    nticks: 10,
  });
  plot($("pattern"), traces, { ...KEY, uirevision: plane, xaxis: angles, yaxis: gains });
  note("pattern-note", lobeText);
}

function drawResponse() {
  const responses = shown().map((kind) => pictures[kind].response);
  const [unit, scale] = frequencyUnit(profile.carrier_hz);
  const traces = shown().map((kind) => {
    const { low_hz, high_hz, gain_db } = pictures[kind].response;
    const y = unpack(gain_db);
    return curve({
      x0: low_hz * scale,
      dx: ((high_hz - low_hz) * scale) / (y.length - 1),
      y,
      name: kind,
      line: { ...line(kind), simplify: false },
    });
  });
  const band = [-1, 1].map((side) => (profile.carrier_hz + (side * profile.bandwidth_hz) / 2) * scale);
  if (traces.length) {
    const high = Math.max(...responses.map((each) => each.max_gain_db));
    const low = Math.min(...responses.map((each) => each.min_gain_db));
    responseRange = steadyRange(responseRange, [Math.max(low, high - DEEPEST_DB), high], 2);
  }
  const frequencies = axis(`frequency (${unit})`, { fixedrange: true, range: traces.length ? undefined : band });
  plot($("response"), traces, { xaxis: frequencies, yaxis: gainAxis(responseRange && [...responseRange]) });
  note(
    "response-note",
    ({ response, far }) =>
      `${fixed(response.min_gain_db)} to ${fixed(response.max_gain_db)} dB ${far ? "at 1000 km" : "at its target"}`,
  );
}

function draw() {
  drawPattern();
  drawResponse();
}

export function showCurves(newPictures, newPlane) {
  [pictures, plane] = [newPictures, newPlane];
  draw();
}

export function startCurves(state) {
  profile = state.profile;
  whenResized($("pattern"), draw);
}
