// Calls Hallpass's RPCs as Connect JSON, with this tab's session key.

/** @import { Method, Paged, Responses } from "../../api.js" */

const storageKey = "hallpass.session";

/** The server's root, which is the folder above the console. */
export const serverRoot = new URL("../..", import.meta.url);

/** Fires "ended" when the server stops accepting the session key. */
export const sessionEvents = new EventTarget();

export class RpcError extends Error {
  /** @param {string} code A Connect error code. @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/**
 * @template {Method} M
 * @param {string} key @param {M} method @param {object} request
 * @returns {Promise<Responses[M]>}
 */
async function send(key, method, request) {
  const response = await fetch(new URL(`hallpass.v1.${method}`, serverRoot), {
    method: "POST",
    headers: { Authorization: `Bearer ${key}`, "Content-Type": "application/json", "Connect-Protocol-Version": "1" },
    body: JSON.stringify(request),
    redirect: "error",
    signal: AbortSignal.timeout(60_000),
  }).catch(() => {
    throw new RpcError("unavailable", "The server did not answer. Check the connection, and try again.");
  });
  const body = await response.json().catch(() => undefined);
  if (response.ok && body) return body;
  throw new RpcError(body?.code ?? "unknown", body?.message ?? `The server answered with HTTP ${response.status}.`);
}

/**
 * @template {Method} M
 * @param {M} method @param {object} [request]
 * @returns {Promise<Responses[M]>}
 */
export async function call(method, request = {}) {
  const key = sessionStorage.getItem(storageKey) ?? "";
  try {
    return await send(key, method, request);
  } catch (error) {
    // A late answer to an earlier session must not end the present one.
    if (error instanceof RpcError && error.code === "unauthenticated" && key === sessionStorage.getItem(storageKey)) {
      sessionStorage.removeItem(storageKey);
      sessionEvents.dispatchEvent(new Event("ended"));
    }
    throw error;
  }
}

/**
 * Reads every page of a short list.
 * @template {Method} M
 * @template T
 * @param {M} method @param {object} request @param {(page: Responses[M]) => T[] | undefined} pick
 */
export async function callAll(method, request, pick) {
  /** @type {T[]} */
  const items = [];
  let pageToken = "";
  do {
    const page = await call(method, { ...request, pageSize: 1000, pageToken });
    items.push(...(pick(page) ?? []));
    pageToken = /** @type {Paged} */ (page).nextPageToken ?? "";
  } while (pageToken);
  return items;
}

export const signedIn = () => sessionStorage.getItem(storageKey) !== null;

/**
 * Exchanges a service key or a handoff key for a session. The key itself is not kept.
 * @param {string} key
 */
export async function signIn(key) {
  if (!/^[ -~]+$/.test(key)) throw new Error("That is not a service key: it has characters that no key has.");
  const { token } = await send(key, "CallerService/CreateSession", {});
  sessionStorage.setItem(storageKey, token);
}

/** Forgets the session key, even if the server cannot be told to end it. */
export async function signOut() {
  const key = sessionStorage.getItem(storageKey) ?? "";
  sessionStorage.removeItem(storageKey);
  await send(key, "CallerService/EndSession", {}).catch((error) => {
    if (error.code !== "unauthenticated") throw error;
  });
}
