// Fetching the server's documents.

/** The server closes a connection after 30 s. */
const TIMEOUT_MS = 32_000;

/** The server answered, and said no. Asking again will not help. */
export class Refusal extends Error {}

/** The server answered that it, or its source, has failed. */
export class Failure extends Error {}

/** The token is missing or wrong. */
export class Unauthorized extends Error {}

/**
 * @param {string} route relative, so that the page also works under a proxy's path
 * @param {RequestInit} options
 */
export const send = (route, options) =>
  // Browsers refuse to fetch from an address with a password in it, which the page's own may have.
  fetch(new URL(route, location.origin + location.pathname), options);

/**
 * @param {Response} reply
 * @returns {Promise<any>}
 */
export async function documentOf(reply) {
  if (reply.status === 401) throw new Unauthorized("the token was refused");
  // A proxy's own error is not JSON.
  const body = await reply.json().catch(() => undefined);
  if (reply.ok && body) return body;
  if (!body?.error) throw new Error(`the reply has the status ${reply.status}, and is not freqmon's`);
  throw reply.status >= 500 ? new Failure(body.error) : new Refusal(body.error);
}

/** @type {(route: string, signal: AbortSignal) => Promise<any>} */
export const get = async (route, signal) =>
  documentOf(await send(route, { signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]) }));

/**
 * For a part of a view that the rest can do without.
 * @type {(route: string, signal: AbortSignal) => Promise<any>}
 */
export const getOrRefusal = (route, signal) =>
  get(route, signal).catch((error) => (error instanceof Refusal ? error : Promise.reject(error)));
