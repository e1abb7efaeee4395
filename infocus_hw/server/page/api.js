// Requests to the server, with the token.

// The token comes after the address's #, which a browser never sends. It is kept for this tab alone.
function takeToken(text) {
  sessionStorage.setItem("token", text.trim().replace(/^.*#token=/, ""));
}

if (location.hash.startsWith("#token=")) {
  takeToken(location.hash);
  history.replaceState(null, "", location.pathname);
}
addEventListener("hashchange", () => location.hash.startsWith("#token=") && location.reload());

function askForToken() {
  const dialog = document.getElementById("sign-in");
  dialog.onsubmit = () => {
    takeToken(document.getElementById("token").value);
    location.reload();
  };
  if (!dialog.open) dialog.showModal();
}

/** An answer that is an error, with its keys: `status`, and perhaps `field` and `reason`. With no answer, no `status`. */
export class Refusal extends Error {
  constructor(message, keys = {}) {
    super(message);
    Object.assign(this, keys);
  }
}

export async function request(path, options = {}) {
  const token = encodeURIComponent(sessionStorage.getItem("token") ?? "");
  let response;
  try {
    response = await fetch(`/api/${path}`, {
      ...options,
      cache: "no-store",
      headers: { Authorization: `Bearer ${token}` },
    });
  } catch {
    throw new Refusal(
      options.method
        ? "The server did not answer, so it is unknown whether this was done."
        : "The server did not answer.",
    );
  }
  if (response.ok) return response;
  if (response.status === 401) askForToken();
  const keys = await response.json().catch(() => ({}));
  throw new Refusal(keys.error ?? `The server answered ${response.status}.`, { ...keys, status: response.status });
}

export const get = async (path, options) => (await request(path, options)).json();
export const post = (path, body = {}) => get(path, { method: "POST", body: JSON.stringify(body) });
export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

export const isRunning = (job) => ["waiting", "running"].includes(job?.state);

/** A POST that may be slow. After a second it becomes a job, which every tab shows and can stop. */
export async function act(path, body) {
  let job = await post(path, { ...body, wait: 1 });
  if (!job.state) return job;
  while (isRunning(job)) job = await get(`jobs/${job.id}?wait=10`);
  if (job.result) return job.result;
  throw new Refusal(job.error, { status: 400, reason: job.state });
}

/** A function that runs `work` one call at a time. Of the calls that come meanwhile, only the newest is run. */
export function newestOnly(work) {
  let waiting = null;
  async function call(...given) {
    waiting = given;
    if (call.busy) return;
    call.busy = true;
    try {
      while (waiting) {
        [given, waiting] = [waiting, null];
        await work(...given);
      }
    } finally {
      call.busy = false;
    }
  }
  return call;
}
