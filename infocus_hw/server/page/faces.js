// The array from the front, once with its phases and once with its gains.
// Plotly draws the axes and zooms. The elements are painted over it, since there may be 125,000 of them.

import { axis, colourKey, place, plot, SCALES, shading, unpack, whenResized } from "./plotting.js";
import { $, fixed, lengthUnit } from "./text.js";

// An element is a square with a gap around it from so many pixels, and has its value in it from so many.
const SQUARE_PIXELS = 7;
const LABEL_PIXELS = 26;
const OFF = [20, 24, 31];
const UNKNOWN = [213, 219, 227];
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

let board, xs, ys, unit, scale, faces, picked;
let values = {};
let chosen = 0;

/** Where a face's axes lie, and how metres become its pixels. */
function geometry({ element }) {
  const { xaxis, yaxis } = element._fullLayout;
  const perMetre = (scale * xaxis._length) / (xaxis.range[1] - xaxis.range[0]);
  const [x0, y0] = [(-xaxis.range[0] / scale) * perMetre, (yaxis.range[1] / scale) * perMetre];
  return { left: xaxis._offset, top: yaxis._offset, width: xaxis._length, height: yaxis._length, perMetre, x0, y0 };
}

function shadeOf({ key, shade }, at) {
  if (!values[key]) return UNKNOWN;
  return Number.isNaN(values.gain_db[at]) ? OFF : shade(values[key][at]);
}

/** Elements that share a pixel are blended, since any one of them alone would draw rings that are not there. */
function paintPixels(pen, face, { x0, y0, perMetre }, ratio) {
  const { width, height } = pen.canvas;
  const [sums, image] = [new Float32Array(4 * width * height), new ImageData(width, height)];
  const half = Math.max(board.pitch * perMetre * ratio, 1.5) / 2;
  for (let at = 0; at < xs.length; at++) {
    const x = (x0 + xs[at] * perMetre) * ratio;
    const y = (y0 - ys[at] * perMetre) * ratio;
    const shade = shadeOf(face, at);
    for (let row = Math.max(Math.floor(y - half), 0); row < Math.min(y + half, height); row++) {
      const tall = Math.min(y + half, row + 1) - Math.max(y - half, row);
      for (let column = Math.max(Math.floor(x - half), 0); column < Math.min(x + half, width); column++) {
        const share = tall * (Math.min(x + half, column + 1) - Math.max(x - half, column));
        const pixel = 4 * (row * width + column);
        for (let part = 0; part < 3; part++) sums[pixel + part] += share * shade[part];
        sums[pixel + 3] += share;
      }
    }
  }
  for (let pixel = 0; pixel < sums.length; pixel += 4) {
    for (let part = 0; part < 3; part++) image.data[pixel + part] = sums[pixel + part] / sums[pixel + 3];
    image.data[pixel + 3] = 510 * sums[pixel + 3];
  }
  pen.putImageData(image, 0, 0);
}

function paintSquares(pen, face, { x0, y0, perMetre, width, height }) {
  const size = 0.9 * board.pitch * perMetre;
  Object.assign(pen, {
    font: `11px ${getComputedStyle(pen.canvas).fontFamily}`,
    textAlign: "center",
    textBaseline: "middle",
  });
  for (let at = 0; at < xs.length; at++) {
    const [x, y] = [x0 + xs[at] * perMetre, y0 - ys[at] * perMetre];
    if (x < -size || y < -size || x > width + size || y > height + size) continue;
    const shade = shadeOf(face, at);
    pen.fillStyle = `rgb(${shade})`;
    pen.fillRect(x - size / 2, y - size / 2, size, size);
    if (size < LABEL_PIXELS || shade === UNKNOWN) continue;
    pen.fillStyle = shade[1] > 140 ? "black" : "white";
    pen.fillText(shade === OFF ? "off" : fixed(values[face.key][at], face.places), x, y);
  }
}

function paint(face) {
  const axes = geometry(face);
  const { left, top, width, height, perMetre } = axes;
  const [canvas, ratio] = [face.element.nextElementSibling, devicePixelRatio];
  if (!(width >= 1 && height >= 1)) return;
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  place(canvas, left, top, width, height);
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  if (board.pitch * perMetre < SQUARE_PIXELS) paintPixels(pen, face, axes, ratio);
  else paintSquares(pen, face, axes);
  outline(face);
}

function outline(face) {
  const { left, top, width, height, x0, y0, perMetre } = geometry(face);
  const [x, y, size] = [
    x0 + xs[chosen] * perMetre,
    y0 - ys[chosen] * perMetre,
    Math.max(0.9 * board.pitch * perMetre, 8),
  ];
  const box = face.element.parentNode.querySelector(".chosen");
  box.hidden = x < 0 || y < 0 || x > width || y > height;
  place(box, left + x - size / 2, top + y - size / 2, size, size);
}

/** The element for which `distance` is least. */
function nearest(distance) {
  let [best, least] = [chosen, Infinity];
  for (let at = 0; at < xs.length; at++) {
    const away = distance(xs[at], ys[at]);
    if (away < least) [best, least] = [at, away];
  }
  return best;
}

function drawAxes(face) {
  const range = (at) => [(board.low[at] - 0.6 * board.pitch) * scale, (board.high[at] + 0.6 * board.pitch) * scale];
  const row = $("faces").classList.contains("stacked");
  const key = colourKey(face.title, SCALES[face.scale], face.ends, { tickvals: row ? face.ends : face.ticks });
  return plot(face.element, [key], {
    margin: { l: row ? 8 : 40, r: 66, t: 8, b: 32 },
    xaxis: axis(`x (${unit})`, { range: range(0), showgrid: false }),
    yaxis: axis(`y (${unit})`, { range: range(1), showgrid: false, scaleanchor: "x", visible: !row }),
    hovermode: false,
  });
}

async function startFace(face) {
  await drawAxes(face);
  face.element.on("plotly_afterplot", () => paint(face));
  whenResized(face.element, () => drawAxes(face));
  paint(face);
  face.element.onclick = (event) => {
    const { left, top, x0, y0, perMetre } = geometry(face);
    const corner = face.element.getBoundingClientRect();
    const [x, y] = [
      (event.clientX - corner.left - left - x0) / perMetre,
      (y0 - event.clientY + corner.top + top) / perMetre,
    ];
    picked(nearest((across, up) => Math.hypot(across - x, up - y)));
  };
}

/** `newValues` has `phase_deg` and `gain_db`, which is NaN for an element that is off; or neither. */
export function showFaces(newValues, newChosen) {
  const before = values;
  [values, chosen] = [newValues, newChosen];
  for (const face of faces) {
    if (values[face.key] === before[face.key] && values.gain_db === before.gain_db) outline(face);
    else paint(face);
  }
}

/** `whenPicked` gets an element's index, from 0. */
export function startFaces(theBoard, whenPicked) {
  [board, xs, ys, picked] = [theBoard, unpack(theBoard.x), unpack(theBoard.y), whenPicked];
  const [wide, tall] = [0, 1].map((at) => board.high[at] - board.low[at] + board.pitch);
  [unit, scale] = lengthUnit(Math.max(wide, tall));
  $("faces").classList.toggle("stacked", wide > 4 * tall);
  const weakest = Math.max(Math.floor(board.weakest_db ?? -30), -30);
  faces = [
    {
      element: $("phases"),
      key: "phase_deg",
      title: "phase (°)",
      scale: "phase",
      ends: [0, 360],
      ticks: [0, 90, 180, 270, 360],
      places: 0,
    },
    { element: $("gains"), key: "gain_db", title: "gain (dB)", scale: "gain", ends: [weakest, 0], places: 1 },
  ].map((face) => ({ ...face, shade: shading(SCALES[face.scale], face.ends) }));
  $("faces").onkeydown = (event) => {
    if (!(event.key in STEPS) || event.altKey) return;
    event.preventDefault();
    const [right, up] = STEPS[event.key];
    const onwards = (x, y) =>
      x * right + y * up > board.pitch / 4 ? Math.hypot(x, y) + Math.abs(x * up + y * right) : Infinity;
    picked(nearest((x, y) => onwards(x - xs[chosen], y - ys[chosen])));
  };
  return Promise.all(faces.map(startFace));
}
