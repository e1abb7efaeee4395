// Points [x, y, z] in metres, as a radar gives them and as the server reads them.

import { digits, length } from "./text.js";

export const FAR = 1e6;
const DEGREES = 180 / Math.PI;
const DIGITS = 6;

export const isFar = (point) => Math.abs(Math.hypot(...point) / FAR - 1) < 1e-6;
const degrees = (radians) => String(Number((radians * DEGREES).toFixed(3)));
const distance = (point, count = DIGITS) => (isFar(point) ? "far" : length(Math.hypot(...point), count));

export function towards(metres, azimuthDeg, elevationDeg) {
  const [azimuth, elevation] = [azimuthDeg / DEGREES, elevationDeg / DEGREES];
  const level = metres * Math.cos(elevation);
  return [level * Math.sin(azimuth), metres * Math.sin(elevation), level * Math.cos(azimuth)];
}

export function bearingTexts(point) {
  const [x, y, z] = point;
  return {
    distance: distance(point, 5),
    azimuth: degrees(Math.atan2(x, z)),
    elevation: degrees(Math.atan2(y, Math.hypot(x, z))),
  };
}

/** DISTANCE@ANGLE,AZIMUTH, whose angle is off boresight, and whose azimuth is where that leans. */
export function polarText(distanceText, [x, y, z]) {
  const angle = (across) => digits(Math.atan2(across, z) * DEGREES, 12);
  return `${distanceText}@` + (y ? `${angle(Math.hypot(x, y))},${digits(Math.atan2(y, x) * DEGREES, 12)}` : angle(x));
}

export function placeText(point) {
  if (isFar(point)) return polarText("far", point);
  return point.map((each) => length(each, DIGITS, Math.hypot(...point))).join(", ");
}

/** The shorter of the two ways to write it. */
export function shortText(point) {
  return [polarText(distance(point).replace(" ", ""), point), placeText(point)].sort((a, b) => a.length - b.length)[0];
}
