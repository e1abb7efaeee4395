// The controls that design a beam and load it. They follow a beam that was made elsewhere, as in another tab.

import { act, get, newestOnly, pause, Refusal } from "./api.js";
import { bearingTexts, placeText, polarText, shortText, towards } from "./places.js";
import { $, clearErrors, complain, digits, length, write } from "./text.js";

const DIRECTION = ["distance", "azimuth", "elevation"];
const TEXTS = ["feed", "taper", "within", "sector_deg", "null_width"];
const LISTS = ["nulls", "also"];
const GOALS = ["within", "sector_deg", ...LISTS];
const METHODS = [...$("method").options].map((option) => option.value);
const LEAST_GAP_MS = 50;
// After each request, a large array's server is left some time for pictures.
const REST_MS_AN_ELEMENT = 1e-3;
const NOTICED_MS = 300;

let state;
let target; // a point, or else the fields in which one was typed: "target" or "direction"
let followed; // a beam's id
let own = []; // the ids of beams that were designed here, until the state has caught up with the last of them
let typing; // the field that holds text which has not been sent
let chosenMethod = METHODS[0];
let settled, rest;

function angle(id) {
  const text = $(id).value;
  const plain = text.replace("−", "-").replace(",", ".");
  const value = Number(plain.replace(/°|deg$/i, ""));
  if (Math.abs(value) < 90) return value;
  const words = `"${text}" is no ${id} in front of the array; give degrees between -90 and 90`;
  throw new Refusal(words, { field: id });
}

function targetAsked() {
  if (target === "target") return $("target").value;
  return target === "direction"
    ? polarText($("distance").value, towards(1, angle("azimuth"), angle("elevation")))
    : target;
}

/** A region and nulls have an optimiser of their own. The method that was chosen is kept for when they are gone. */
function showMethod() {
  $("method").disabled = GOALS.some((id) => $(id).value.trim());
  return ($("method").value = $("method").disabled ? "flat" : chosenMethod);
}

function keywords() {
  const keys = { target: targetAsked() };
  for (const id of TEXTS) keys[id] = $(id).value.trim();
  for (const id of LISTS) keys[id] = $(id).value.match(/[^;\s][^;]*/g) ?? [];
  if (!$("feed-label").hidden && !keys.feed) {
    throw new Refusal("this is a reflecting surface, so give the place of the feed that lights it", { field: "feed" });
  }
  keys.method = showMethod();
  if (!keys.nulls.length) delete keys.null_width;
  return keys;
}

function fill(texts) {
  for (const [id, text] of Object.entries(texts)) if (id !== typing) $(id).value = text;
}

function fillTarget(point) {
  if (![...DIRECTION, "target"].includes(typing)) target = point;
  fill({ ...bearingTexts(point), target: placeText(point) });
}

function fillOptions({ method, options }) {
  const { feed, taper, within, sector_deg, nulls, also, null_width, null_width_deg } = options;
  fill({
    feed: feed ? placeText(feed) : $("feed").value,
    taper: taper ?? "",
    within: within ? length(within, 6) : "",
    sector_deg: (sector_deg ?? []).map((span) => span.join(":")).join(","),
    nulls: (nulls ?? []).map(shortText).join("; "),
    also: (also ?? []).map(shortText).join("; "),
    null_width: null_width ? length(null_width, 6) : null_width_deg ? `${digits(null_width_deg, 6)} deg` : "",
  });
  if (!GOALS.some((id) => $(id).value)) chosenMethod = method;
  showMethod();
}

function follow() {
  const beam = state.designed ?? state.live;
  if (!beam || beam.id === followed || sending.busy || own.slice(0, -1).includes(beam.id)) return;
  const ours = own.includes(beam.id);
  [followed, own] = [beam.id, []];
  if (beam.target) fillTarget(beam.target);
  if (ours || !METHODS.includes(beam.method)) return;
  fillOptions(beam);
  clearErrors($("design"), $("pad"));
}

/** The control that an error is about: the field that it names, or else the one that the request came from. */
function blamed({ field, status }, origin) {
  if (field === "target") return { direction: "distance", target: "target" }[target] ?? origin;
  const id = field?.replace("width_deg", "width");
  if (id && $(id)?.form === $("design")) return id;
  return status === 400 ? origin : "load";
}

const sending = newestOnly(async (origin, ask) => {
  const gap = pause(LEAST_GAP_MS);
  const slow = setTimeout(() => write("load", "Working…"), NOTICED_MS);
  const parts = [$("load").closest("aside"), $("pad")];
  try {
    await ask();
    clearErrors(...parts);
  } catch (error) {
    if (error.reason !== "superseded") {
      clearErrors(...parts);
      complain(blamed(error, origin), error);
    }
  }
  clearTimeout(slow);
  write("load", "Load");
  await Promise.all([gap, pause(rest)]);
});

async function send(origin, ask) {
  await sending(origin, ask);
  if (sending.busy) return;
  follow();
  settled();
}

function design(origin, load = $("at-once").checked) {
  return send(origin, async () => own.push((await act("design", { ...keywords(), load, summary: false })).beam_id));
}

export const isSending = () => sending.busy || own.length > 0;

export function aimAt(point) {
  typing = undefined;
  fillTarget(point);
  design("receiver");
}

export function showDesign(newState) {
  state = newState;
  follow();
  const beam = state.designed ?? state.live;
  write("warnings", (beam?.warnings ?? []).join("\n"));
}

async function listCodebook() {
  const { names, targets } = await get("codebook");
  const label = (name, index) => `${index}: ${name || (targets[index] ? placeText(targets[index]) : "no target")}`;
  names.forEach((name, index) => $("stored").append(new Option(label(name, index), index)));
  $("stored").hidden = $("switch").hidden = false;
  $("switch").onclick = () => send("stored", () => act("switch", { index: Number($("stored").value) }));
}

/** `whenSettled` is called once every request has been answered. */
export function startDesign(first, receiver, whenSettled) {
  [state, settled] = [first, whenSettled];
  const { profile, defaults, codebook } = state;
  rest = profile.elements * REST_MS_AN_ELEMENT;
  fillTarget(receiver);
  $("feed-label").hidden = !profile.reflecting;
  if (defaults.feed) $("feed").value = placeText(defaults.feed);
  if (!profile.has_gain) Object.assign($("taper"), { disabled: true, placeholder: "no gain control" });
  if (codebook) listCodebook().catch((error) => complain("stored", error));

  $("design").oninput = ({ target: { id } }) => {
    typing = id;
    if (id === "target" || DIRECTION.includes(id)) target = id === "target" ? id : "direction";
  };
  $("design").onchange = ({ target: { id } }) => {
    typing = undefined;
    if (id === "method") chosenMethod = $("method").value;
    design(id);
  };
  $("design").onkeydown = ({ key, target: { id, type } }) => {
    if (key === "Enter" && type === "text" && id !== typing) design(id);
  };
  $("design").onsubmit = (event) => event.preventDefault();
  $("load").onclick = () => {
    const id = state.designed?.id;
    const current = id && !sending.busy && !$("design").querySelector("[aria-invalid]");
    return current ? send("load", () => act("load", { beam_id: id })) : design("load", true);
  };
}
