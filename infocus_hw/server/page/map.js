// The map of the field, and the receiver that is dragged on it.

import { FAR, isFar, placeText } from "./places.js";
import { axis, colourKey, place, plot, SCALES, shading, unpack, whenResized } from "./plotting.js";
import { $, fixed, length, lengthUnit, write } from "./text.js";

const MARGIN = { l: 48, r: 58, t: 4, b: 34 };
// As shares of the map's depth: the strip behind the array, the least z, and where a far receiver is drawn.
const BEHIND = 0.04;
const NEAREST = 0.02;
const FAR_RADIUS = 0.8;
const FITTED = 1.6;
const ZOOM = 1.5;
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

let board, receiver, reach, moved, changed;
let shown = {}; // the beam that is drawn, with its `kind` and its `picture`
let size; // of the plot within its axes, in pixels
let levels;
let dragging = false;

const plane = () => document.querySelector("[name=plane]:checked").value;
const side = () => "xy".indexOf(plane()[0]);
const front = () => board.high[2];
const shapeOf = (raster) => raster.gain_db.shape;

/** The plot's size in pixels, and its ranges in metres, which have one scale. */
function extent() {
  const [width, height] = size;
  const metres = (reach * (1 + BEHIND)) / height;
  return { width, height, metres, half: (metres * width) / 2, top: front() + reach };
}

function measure() {
  size = [$("map").clientWidth - MARGIN.l - MARGIN.r, $("map").clientHeight - MARGIN.t - MARGIN.b].map((each) =>
    Math.max(each, 1),
  );
  place($("pad"), MARGIN.l, MARGIN.t, ...size);
  place($("under"), MARGIN.l, MARGIN.t, ...size);
}

/** What the server must know to draw this map. */
export function mapWindow() {
  return { plane: plane(), reach, aspect: Math.min(Math.max((2 * extent().half) / reach, 0.25), 4).toFixed(3) };
}

function onMap(point) {
  if (!isFar(point)) return [point[side()], point[2]];
  const scale = (FAR_RADIUS * reach) / Math.hypot(point[side()], point[2]);
  return [point[side()] * scale, front() + point[2] * scale];
}

function placeReceiver() {
  const { metres, half, top, width, height } = extent();
  const [sideways, z] = onMap(receiver);
  const within = (pixels, most) => `${Math.min(Math.max(pixels, 0), most)}px`;
  Object.assign($("receiver").style, {
    left: within((sideways + half) / metres, width),
    top: within((top - z) / metres, height),
  });
}

function moveTo(sideways, z) {
  const { half, top, metres } = extent();
  const step = 10 ** Math.floor(Math.log10(metres));
  const rounded = (value, low, high) =>
    Number((Math.round(Math.min(Math.max(value, low), high) / step) * step).toPrecision(12));
  const point = [...receiver];
  [point[side()], point[2]] = [rounded(sideways, -half, half), rounded(z, front() + NEAREST * reach, top)];
  if (isFar(receiver)) {
    const scale = Math.sqrt(FAR ** 2 - point[1 - side()] ** 2) / Math.hypot(point[side()], point[2] - front());
    [point[side()], point[2]] = [point[side()] * scale, (point[2] - front()) * scale];
  }
  if (point.every((each, at) => each === receiver[at])) return;
  receiver = point;
  placeReceiver();
  moved(point);
}

function underPointer(event) {
  const { left, top: edge } = $("pad").getBoundingClientRect();
  const { metres, half, top } = extent();
  return [(event.clientX - left) * metres - half, top - (event.clientY - edge) * metres];
}

function readOut([sideways, z]) {
  const map = shown.picture?.map;
  if (!map || shown.picture.far) return "";
  const [, columns] = shapeOf(map);
  const level = levels[Math.round((z - map.z) / map.cell) * columns + Math.round((sideways - map.sideways) / map.cell)];
  return Number.isFinite(level) ? `${fixed(level)} dB at ${length(sideways, 3, reach)}, ${length(z, 3, reach)}` : "";
}

/** A pixel for each cell, which the browser stretches. */
function paint(canvas, raster, gains) {
  const [height, width] = shapeOf(raster);
  const [image, shade] = [new ImageData(width, height), shading(SCALES[shown.kind], shown.picture.scale_db)];
  gains.forEach((gain, at) => {
    if (Number.isNaN(gain)) return;
    const [pixel, colour] = [4 * ((height - 1 - Math.floor(at / width)) * width + (at % width)), shade(gain)];
    for (let part = 0; part < 4; part++) image.data[pixel + part] = colour[part] ?? 255;
  });
  Object.assign(canvas, { width, height }).getContext("2d").putImageData(image, 0, 0);
}

function paintField() {
  const { picture } = shown;
  $("gain").hidden = !picture;
  $("close-up").hidden = !picture?.close_up;
  if (!picture) return;
  const { map, close_up } = picture;
  const [{ metres, half, top }, [rows, columns]] = [extent(), shapeOf(map)];
  paint($("gain"), map, levels);
  const corner = [map.sideways - map.cell / 2 + half, top - map.z - (rows - 0.5) * map.cell];
  place($("gain"), ...[...corner, columns * map.cell, rows * map.cell].map((each) => each / metres));
  if (!close_up) return;
  paint($("focus"), close_up, unpack(close_up.gain_db));
  write("close-up-size", `${length(close_up.cell * shapeOf(close_up)[0], 2)} around the receiver`);
  $("close-up").classList.toggle("right", picture.receiver[side()] <= 0);
}

/** The array, and the places that the beam was asked to serve or to avoid. */
function landmarks(scale) {
  const { nulls = [], also = [], feed, within } = shown.beam?.options ?? {};
  const marks = (points, name, symbol) => {
    const [x, y] = [0, 1].map((at) => points.map((point) => onMap(point)[at] * scale));
    const marker = { symbol, size: 10, color: "white", line: { color: "#1b2430", width: 1 } };
    return points.length
      ? [{ x, y, mode: "markers+text", text: name, textposition: "top center", textfont: { color: "white" }, marker }]
      : [];
  };
  const wide = Math.max(board.pitch, reach / 100) / 2;
  const [x0, x1] = [(board.low[side()] - wide) * scale, (board.high[side()] + wide) * scale];
  const shapes = [
    {
      type: "rect",
      x0,
      x1,
      y0: (front() - 0.7 * BEHIND * reach) * scale,
      y1: front() * scale,
      fillcolor: "#1b2430",
      line: { width: 0 },
    },
  ];
  for (const [x, y] of within ? [shown.picture.receiver, ...also].map(onMap) : []) {
    const [x0, x1, y0, y1] = [x - within, x + within, y - within, y + within].map((each) => each * scale);
    shapes.push({ type: "circle", x0, x1, y0, y1, line: { color: "white", width: 1, dash: "dot" } });
  }
  return [
    [
      ...marks(nulls, "null", "x"),
      ...marks(also, "also", "circle"),
      ...marks(feed ? [feed] : [], "feed", "triangle-down"),
    ],
    shapes,
  ];
}

function caption({ far, level, close_up, map, spot }) {
  if (far) return "The far field, modelled at the carrier and 1000 km. Only the direction counts.";
  const where = `Modelled at the carrier, where ${"yx"[side()]} = ${length(level, 3)}.`;
  return close_up
    ? `${where} Cells are ${length(map.cell, 2)}, the spot ${length(spot, 2)}: fine lobes are missed.`
    : where;
}

function draw() {
  const { picture, kind } = shown;
  const { half, top } = extent();
  const [unit, scale] = lengthUnit(reach);
  const [traces, shapes] = landmarks(scale);
  const far = isFar(picture?.receiver ?? receiver);
  const ruled = (name, ...ends) =>
    axis(far ? name : `${name} (${unit})`, {
      range: ends.map((end) => end * scale),
      showgrid: !picture,
      showticklabels: !far,
    });
  const layout = {
    margin: MARGIN,
    plot_bgcolor: "transparent",
    xaxis: ruled(side() ? "y, upwards" : "x, to the right as you face the antennas", -half, half),
    yaxis: ruled("z, along boresight", front() - BEHIND * reach, top),
    shapes,
  };
  if (picture) traces.push(colourKey("gain (dB)", SCALES[kind], picture.scale_db));
  paintField();
  plot($("map"), traces, layout, { staticPlot: true });
  write("map-note", picture ? caption(picture) : "Drag the receiver, or press Load.");
  $("map-note").title = $("map-note").textContent;
  placeReceiver();
}

export function showMap(newShown) {
  shown = newShown;
  write("map-pointer", "");
  levels = shown.picture && unpack(shown.picture.map.gain_db);
  draw();
}

/** Put the receiver where a beam has it, and bring it into view. */
export function showReceiver(point) {
  if (dragging || point.every((each, at) => each === receiver[at])) return;
  receiver = point;
  const [sideways, z] = onMap(point);
  const { half, top } = extent();
  const needed = Math.max(z - front(), (Math.abs(sideways) * reach) / half);
  if (needed > top - front() || needed < reach / 6) zoom(needed * FITTED);
  placeReceiver();
}

function zoom(depth) {
  reach = Number(Math.min(Math.max(depth, 1e-3), 1e8).toPrecision(2));
  draw();
  changed();
}

/** `whenMoved` gets each point that the receiver is moved to. `whenChanged` is called if the map needs a new picture. */
export function startMap(theBoard, point, whenMoved, whenChanged) {
  [board, receiver, moved, changed] = [theBoard, point, whenMoved, whenChanged];
  reach = Number((FITTED * (point[2] - front())).toPrecision(2));
  if (board.high[0] === board.low[0] && board.high[1] > board.low[1])
    document.querySelector("[value=yz]").checked = true;
  const pad = $("pad");
  pad.onpointerdown = (event) => {
    if (event.button || event.target === $("map-error")) return;
    event.preventDefault();
    $("receiver").focus({ focusVisible: false });
    pad.setPointerCapture(event.pointerId);
    dragging = true;
    if (event.target !== $("receiver")) moveTo(...underPointer(event));
  };
  pad.onpointermove = (event) => {
    if (dragging) moveTo(...underPointer(event));
    write("map-pointer", dragging ? "" : readOut(underPointer(event)));
  };
  pad.onpointerleave = () => write("map-pointer", "");
  pad.onlostpointercapture = () => {
    dragging = false;
    changed();
  };
  $("receiver").onkeydown = (event) => {
    if (!(event.key in STEPS) || event.altKey) return;
    event.preventDefault();
    const step = reach / (event.shiftKey ? 250 : 40);
    moveTo(...onMap(receiver).map((each, at) => each + step * STEPS[event.key][at]));
    write("said", placeText(receiver));
  };
  $("zoom-in").onclick = () => zoom(reach / ZOOM);
  $("zoom-out").onclick = () => zoom(reach * ZOOM);
  for (const choice of document.getElementsByName("plane")) {
    choice.onchange = () => {
      shown = {};
      zoom(reach);
    };
  }
  measure();
  whenResized($("map"), () => {
    measure();
    zoom(reach);
  });
}
