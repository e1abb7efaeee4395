// The header: which board this is, whether a beam is live, and on whose word.

import { isRunning, post } from "./api.js";
import { $, frequency, write } from "./text.js";

const VOUCHED = {
  chips: "Live: read back from the chips",
  bridge: "Live: verified in the bridge, chips not read",
  firmware: "Live: read back from the board's firmware",
  driver: "Live: read back by the driver",
  nothing: "Sent, but nothing was verified",
};

let wasLive = false;

/** The status's class and words, and the words of an alarm. */
function verdict({ serverError, board, board_error, live, unknown, job: latest }, job) {
  if (serverError) return ["lost", "No server", `${serverError} It is unknown which beam is live. Trying again…`];
  if (board === "lost") return ["lost", "Board lost", `${board_error} (Trying again…)`];
  if (board === "silent") return ["doubtful", "The board is not answering"];
  if (!live && wasLive && !job) return ["doubtful", "It is unknown which beam is live", unknown];
  if (!live) return ["", "No beam is known to be live"];
  const verified = latest?.name === "verify" && latest.result?.beam_id === live.id ? latest.result : null;
  if (verified && !verified.passed) return ["doubtful", "Loaded, but verify did not pass", verified.text];
  return [live.verified_by === "nothing" ? "doubtful" : "live", VOUCHED[live.verified_by]];
}

function describe({ profile, port, emulated, defaults }) {
  const { carrier = profile.carrier_hz, bandwidth = profile.bandwidth_hz } = defaults;
  const band = `${frequency(bandwidth)} around ${frequency(carrier)}`;
  const bits = `${profile.bits} bit${profile.bits === 1 ? "" : "s"}`;
  write("name", profile.name);
  write(
    "about",
    [`${profile.elements.toLocaleString("en")} elements`, bits, band, emulated ? `emulated, on ${port}` : port].join(
      " · ",
    ),
  );
  document.title = `${profile.name} · infocus-hw`;
}

export function showStatus(state) {
  const job = isRunning(state.job) ? state.job : null;
  const [kind, words, alarm] = verdict(state, job);
  wasLive ||= Boolean(state.live);
  $("status").className = $("alarm").className = kind;
  write("status", words);
  write("alarm", alarm ?? "");
  if (state.profile) describe(state);
  $("job").hidden = !job;
  if (!job) return write("stop", "Stop");
  write("job-name", job.name);
  if (job.total) $("job-progress").value = job.done / job.total;
  else $("job-progress").removeAttribute("value");
}

$("stop").onclick = () => {
  write("stop", "Stopping…");
  post("stop").catch((error) => write("alarm", error.message));
};
