// Whether the server is there. It is asked every second, whatever the page shows.

/** @import {Times} from "../model/documents.js" */
/** @typedef {"connecting" | "up" | "lost" | "locked"} State `locked` is for a token that is refused */

import { now, offset, SECOND, setNow, zone } from "../base/time.js";
import { documentOf, send, Unauthorized } from "./client.js";

const PAUSE_MS = 1000;
const TIMEOUT_MS = 3000;

export const connection = {
  /** @type {State} */
  state: "connecting",
  /** When the server last answered. */
  heard: now(),
  /** Whether it knows the page's zone by name. */
  knowsZone: false,
};

/** @type {(milliseconds: number) => Promise<undefined>} */
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** A request also waits while the browser asks for a password. One without credentials never does. */
async function wantsToken() {
  const options = { credentials: /** @type {const} */ ("omit"), signal: AbortSignal.timeout(TIMEOUT_MS) };
  const reply = await send("v1/time", options).catch(() => undefined);
  return Boolean(reply?.headers.get("www-authenticate")?.includes('realm="freqmon"'));
}

/** @param {(state: State) => void} enter */
async function check(enter) {
  const round = new AbortController();
  const parameters = new URLSearchParams({ timezone: zone(), offset: `${offset(now()) / SECOND}` });
  /** @type {Promise<Times>} */
  const reply = send(`v1/time?${parameters}`, { signal: round.signal }).then(documentOf);
  let times = await Promise.race([reply, sleep(TIMEOUT_MS)]);
  if (!times) {
    enter("lost");
    const outcome = await Promise.race([reply, wantsToken()]);
    // Giving up would close the browser's dialog under the reader's hands.
    if (outcome === true) enter("locked");
    if (outcome === false) round.abort();
    times = await reply;
  }
  setNow(times.now);
  Object.assign(connection, { heard: now(), knowsZone: times.timezone !== null });
}

/** @param {() => void} listener is told of each change of state */
export async function watchConnection(listener) {
  /** @param {State} state */
  const enter = (state) => {
    if (state === connection.state) return;
    connection.state = state;
    listener();
  };
  for (; ; await sleep(PAUSE_MS)) {
    if (document.hidden && connection.state === "up") continue;
    try {
      await check(enter);
      enter("up");
    } catch (error) {
      // Each further request would ask for the password again.
      if (error instanceof Unauthorized) return enter("locked");
      enter("lost");
    }
  }
}
