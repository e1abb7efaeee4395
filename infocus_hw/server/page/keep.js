// Saving the beam that is shown, and copying the command or the Python that makes it.

import { get, request } from "./api.js";
import { $, clearErrors, complain, write } from "./text.js";

let id;

async function save() {
  const href = URL.createObjectURL(await (await request(`beam.npz?id=${id}`)).blob());
  Object.assign(document.createElement("a"), { href, download: "beam.npz" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function copy(language) {
  const script = await get(`script?id=${id}`);
  const copied = await navigator.clipboard?.writeText(script[language]).then(
    () => true,
    () => false,
  );
  const file = script.needs_file ? " No design gives this beam, so save it as beam.npz too." : "";
  write(
    "script-note",
    (copied ? "This is on the clipboard." : "The browser kept this from the clipboard; copy it from here.") + file,
  );
  $("script-text").value = script[language];
  $("script").showModal();
  if (!copied) $("script-text").select();
}

export function showKeep({ kind, beam }) {
  id = beam?.id;
  $("keep").disabled = !beam;
  write("keep-legend", `Keep the ${kind ?? ""} beam`);
}

for (const [button, work] of Object.entries({
  save,
  "copy-command": () => copy("command"),
  "copy-python": () => copy("python"),
})) {
  $(button).onclick = () =>
    work().then(
      () => clearErrors($("keep")),
      (error) => complain(button, error),
    );
}
