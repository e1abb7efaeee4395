// Choosing one element, and changing it in the live beam.

import { post } from "./api.js";
import { showFaces, startFaces } from "./faces.js";
import { unpack } from "./plotting.js";
import { $, clearErrors, complain, write } from "./text.js";

const BLENDED_FROM = 10_000;

let profile, drawn, typing;
let values = {};
let chosen = 0;
let changing = Promise.resolve();

function show() {
  showFaces(values, chosen);
  const text = (numbers) => (Number.isFinite(numbers?.[chosen]) ? String(Number(numbers[chosen].toFixed(2))) : "");
  const texts = { element: chosen + 1, phase_deg: text(values.phase_deg), gain_db: text(values.gain_db) };
  for (const id in texts) if (id !== typing) $(id).value = texts[id];
  const setting = texts.gain_db ? `${texts.phase_deg}°, ${texts.gain_db} dB` : drawn ? "off" : "not known";
  if (document.activeElement === $("faces")) write("said", `Element ${chosen + 1}: ${setting}`);
  if (typing !== "active") $("active").checked = Number.isFinite(values.gain_db?.[chosen]);
}

function choose(index) {
  [chosen, typing] = [index, undefined];
  clearErrors($("editor"));
  show();
}

function chooseByNumber() {
  const number = Number($("element").value);
  if (Number.isInteger(number) && number >= 1 && number <= profile.elements) return choose(number - 1);
  complain(
    "element",
    new Error(
      `the elements are numbered from 1 to ${profile.elements.toLocaleString("en")}; element ${chosen + 1} is still chosen`,
    ),
  );
}

async function change(id, keys) {
  try {
    await post("element", keys);
    clearErrors($("editor"));
    if (typing === id) typing = undefined;
  } catch (error) {
    complain(id, error);
    if (id === "active") typing = undefined;
    show();
  }
}

export function showElements({ kind, picture }) {
  if ($("editor").querySelector("[aria-invalid]:not(:focus)")) choose(chosen);
  const taken = (key) => picture && (picture[key].data === drawn?.[key].data ? values[key] : unpack(picture[key]));
  [values, drawn] = [{ phase_deg: taken("phase_deg"), gain_db: taken("gain_db") }, picture];
  $("element").closest("fieldset").disabled = kind !== "live";
  write("editor-note", { live: "goes live at once", designed: "load the beam first" }[kind] ?? "");
  const off = picture?.off ? `, with ${picture.off.toLocaleString("en")} off, in black` : "";
  const grey = profile.elements > BLENDED_FROM ? " Grey is too fine to draw." : "";
  write("elements-note", `From the front${off}.${grey} Click to choose, drag to zoom, double-click to zoom out.`);
  show();
}

export function startElements(state, board) {
  profile = state.profile;
  $("element").max = profile.elements;
  if (!profile.has_gain) Object.assign($("gain_db"), { disabled: true, title: "This board has no gain control" });
  if (!profile.can_switch_off)
    Object.assign($("active"), { disabled: true, title: "This board cannot switch an element off" });
  $("editor").onsubmit = (event) => event.preventDefault();
  $("editor").oninput = ({ target }) => (typing = target.id);
  $("editor").onchange = ({ target: { id, value, checked } }) => {
    if (id === "element") return chooseByNumber();
    const keys = { element: chosen + 1, [id]: id === "active" ? checked : value };
    // Each change builds on the one before, so none may be dropped for a newer one.
    changing = changing.then(() => change(id, keys));
  };
  return startFaces(board, choose);
}
