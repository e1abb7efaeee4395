// What the plots share. Plotly reads tags in its texts, so no text of a user's is ever given to it.

import { newestOnly } from "./api.js";

const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();

export const SCALES = {
  live: ["#1a0a3c", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725"],
  designed: ["#211a14", "#4a3522", "#7d5424", "#b97a2c", "#e8b162", "#fff1d6"],
  phase: ["#d1495b", "#e8a33d", "#7fb74a", "#1fa79a", "#3d7fd6", "#9a5cc6", "#d1495b"],
  gain: ["#1d3557", "#2a7f9e", "#8fd3d6"],
};

const SHADES = 256;

/** A function from a value to its [red, green, blue], on these colours between these ends. */
export function shading(colours, [low, high]) {
  const pen = new OffscreenCanvas(SHADES, 1).getContext("2d", { willReadFrequently: true });
  const fade = pen.createLinearGradient(0, 0, SHADES, 0);
  colours.forEach((each, at) => fade.addColorStop(at / (colours.length - 1), each));
  Object.assign(pen, { fillStyle: fade }).fillRect(0, 0, SHADES, 1);
  const { data } = pen.getImageData(0, 0, SHADES, 1);
  const shades = Array.from({ length: SHADES }, (_, at) => [data[4 * at], data[4 * at + 1], data[4 * at + 2]]);
  return (value) => shades[Math.round(Math.min(Math.max((value - low) / (high - low), 0), 1) * (SHADES - 1))];
}

/** Put an element at a place within its frame, in pixels. */
export function place(element, left, top, width, height) {
  Object.assign(element.style, { left: `${left}px`, top: `${top}px`, width: `${width}px`, height: `${height}px` });
}

export function unpack({ data }) {
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}

export function axis(title, more) {
  return {
    title: { text: title, standoff: 4 },
    gridcolor: "#e8ecf1",
    zeroline: false,
    ticks: "outside",
    ticklen: 3,
    tickcolor: "#aab4c2",
    ...more,
  };
}

/** A trace that draws nothing but the key to some colours. */
export function colourKey(title, colours, [cmin, cmax], more) {
  const colorbar = {
    title: { text: title, side: "right" },
    thickness: 9,
    outlinewidth: 0,
    x: 1,
    xpad: 6,
    ypad: 0,
    ...more,
  };
  const colorscale = colours.map((each, at) => [at / (colours.length - 1), each]);
  const marker = { color: [cmin], cmin, cmax, colorscale, colorbar };
  return { x: [null], y: [null], mode: "markers", hoverinfo: "skip", marker };
}

const plotters = new WeakMap();
const AT_ONCE = { mode: "immediate", transition: { duration: 0 }, frame: { duration: 0, redraw: false } };

/**
 * Drawing axes takes most of Plotly's time, so they are drawn again only if something has changed other than the
 * values in typed arrays. Such values are all that changes from one beam to the next.
 */
function plotter(element) {
  let drawn;
  return newestOnly(async (traces, layout, config) => {
    const before = drawn;
    drawn = JSON.stringify([traces, layout], (_, value) => (ArrayBuffer.isView(value) ? null : value));
    if (drawn !== before) {
      await Plotly.react(element, traces, layout, { displayModeBar: false, showTips: false, ...config });
    } else if (traces.some(({ y }) => ArrayBuffer.isView(y))) {
      await Plotly.animate(element, { data: traces.map(({ x, y }) => ({ x, y })) }, AT_ONCE);
    }
  });
}

export function plot(element, traces, layout, config) {
  const whole = {
    width: element.clientWidth,
    height: element.clientHeight,
    font: { family: style.fontFamily, size: 11, color: colour("faint") },
    paper_bgcolor: "transparent",
    showlegend: false,
    ...layout,
    margin: { l: 48, r: 14, t: 6, b: 34, autoexpand: false, ...layout.margin },
  };
  if (!plotters.has(element)) plotters.set(element, plotter(element));
  return plotters.get(element)(traces, whole, config);
}

/** A range in whole `step`s that holds the one that is wanted. It stays as it was while that fits it well enough. */
export function steadyRange(before, [low, high], step) {
  if (before && before[0] <= low && high <= before[1] && before[1] - before[0] <= 2 * (high - low) + 4 * step)
    return before;
  return [step * Math.floor(low / step - 0.5), step * Math.ceil(high / step + 0.5)];
}

export const whenResized = (element, redraw) => new ResizeObserver(redraw).observe(element);
