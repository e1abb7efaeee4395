// Follows the server's state, and draws it. Nothing is drawn as live but what the state says is.

import { get, newestOnly, pause } from "./api.js";
import { showCurves, startCurves } from "./curves.js";
import { aimAt, isSending, showDesign, startDesign } from "./design.js";
import { showElements, startElements } from "./elements.js";
import { showKeep } from "./keep.js";
import { mapWindow, showMap, showReceiver, startMap } from "./map.js";
import { startMeter } from "./meter.js";
import { showStatus } from "./status.js";
import { $, complain, write } from "./text.js";

// The server answers for its state within a second, whether or not that has changed.
const SILENCE_MS = 3000;
const RETRY_MS = 500;
// A picture that is so far behind the state is dimmed.
const STALE_MS = 400;
const KINDS = ["live", "designed"];

let state = {};
let started = false;
let preferred = "designed";
const held = {}; // of each kind: a beam, its picture, and the query that gave that

const choices = [...document.getElementsByName("shown")];
const shownKind = () => [preferred, ...KINDS].find((kind) => state[kind] && held[kind]);

function queryFor(beam) {
  const off = (beam.elements_off ?? []).map((number) => ["off", number]);
  return String(new URLSearchParams([["id", beam.id], ...Object.entries(mapWindow()), ...off]));
}

function badge({ kind, beam }) {
  if (!kind) return state.unknown ?? "";
  const live = beam.verified_by === "nothing" ? "Sent, not verified" : "Live";
  const words = `${kind === "live" ? live : "Designed, not loaded"}: ${beam.method}`;
  return beam.target ? words : `${words}, shown at its peak`;
}

function draw() {
  const kind = shownKind();
  const shown = { kind, ...held[kind] };
  document.body.dataset.shown = kind ?? "";
  document.body.dataset.beam = shown.beam?.id ?? "";
  for (const choice of choices)
    Object.assign(choice, { disabled: !state[choice.value], checked: choice.value === kind });
  write("map-badge", badge(shown));
  showMap(shown);
  showCurves(Object.fromEntries(KINDS.map((each) => [each, state[each] && held[each]?.picture])), mapWindow().plane);
  showElements(shown);
  showKeep(shown);
}

/** Whether it had to. */
async function fetchPicture(kind) {
  const beam = state[kind];
  const query = beam && queryFor(beam);
  if (!beam || held[kind]?.query === query) return false;
  try {
    const same = KINDS.map((each) => held[each]).find((each) => each?.query === query);
    held[kind] = { beam, query, picture: same?.picture ?? (await get(`view/beam?${query}`)) };
  } catch (error) {
    // A beam that has been replaced and forgotten is no fault: the state that replaced it is on its way.
    if (error.status === 404) return false;
    delete held[kind];
    if (error.status) complain("receiver", error);
  }
  return true;
}

const refresh = newestOnly(async () => {
  const dimming = setTimeout(() => document.body.classList.add("stale"), STALE_MS);
  const fetched = await Promise.all(KINDS.map(fetchPicture));
  clearTimeout(dimming);
  // Drawn after the next picture has been asked for, so that the server works meanwhile.
  if (fetched.includes(true)) setTimeout(draw);
  document.body.classList.toggle("stale", document.body.classList.contains("stale") && KINDS.some(isBehind));
  const { picture } = held[shownKind()] ?? {};
  if (picture && !isSending() && !KINDS.some(isBehind)) showReceiver(picture.receiver);
});

const isBehind = (kind) => state[kind] && held[kind] && state[kind].id !== held[kind].beam.id;

async function start() {
  const board = await get("view/board");
  const receiver = [0, 0, board.distance];
  if (state.instrument) startMeter();
  startDesign(state, receiver, refresh);
  startMap(board, receiver, aimAt, () => started && refresh());
  startCurves(state);
  await startElements(state, board);
  for (const choice of choices) {
    choice.onchange = () => {
      preferred = choice.value;
      draw();
      refresh();
    };
  }
  started = true;
}

function show(before) {
  showStatus(state);
  if (!started) return;
  showDesign(state);
  if (state.designed && state.designed.id !== before.designed?.id) preferred = "designed";
  // What is no longer live goes at once, and does not wait for a picture.
  const gone = KINDS.filter((kind) => held[kind] && !state[kind]);
  if (state.live && state.live.id === held.designed?.beam.id) held.live = { ...held.designed, beam: state.live };
  for (const kind of gone) delete held[kind];
  if (gone.length || !shownKind()) draw();
  refresh();
}

async function watch() {
  for (;;) {
    const before = state;
    try {
      const after = state.revision === undefined ? "" : `?after=${state.revision}`;
      state = await get(`state${after}`, { signal: AbortSignal.timeout(SILENCE_MS) });
      if (!started) await start();
    } catch (error) {
      const serverError =
        error.status === 401 ? "The server does not take this page's token." : "The server does not answer.";
      state = { serverError };
      if (error.status === 401) return show(before);
    }
    if (state.serverError || state.revision !== before.revision) show(before);
    if (state.serverError) await pause(RETRY_MS);
  }
}

watch();
