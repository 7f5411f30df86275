// Gives every call its app, deadline and retries.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { DescMethod } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import { type CallOptions, Code, ConnectError } from "@connectrpc/connect";
import { fromWire, type Plain, toWire } from "./native.js";

const maxAttempts = 5;

// The first is too grave to guess, and for the second no app means the whole server.
const takesNoDefaultApp = new Set(["DeleteApp", "ListAuditEvents"]);

export interface Defaults {
  app: string;
  timeoutMs: number;
}

type Call<Result> = (request: Plain, options?: CallOptions) => Result;

/** Waits up to 0.1 s after the first attempt, doubling to 0.8 s, or until `signal` aborts. */
export async function backOff(attempt: number, signal: AbortSignal | undefined): Promise<void> {
  const half = 50 * 2 ** Math.min(attempt - 1, 3);
  await sleep(half * (1 + Math.random()), undefined, { signal }).catch(() => undefined);
}

// Works on a copy: a request id left in the caller's object would make its next use a replay.
function prepare(method: DescMethod, input: Plain | undefined, defaults: Defaults): Plain {
  const request = toWire(method.input, input ?? {});
  if ("app" in method.input.field && !takesNoDefaultApp.has(method.name)) request.app ||= defaults.app;
  return request;
}

/** Reports whether the server can now tell a retry from a new request. */
function fillRequestId(method: DescMethod, request: Plain): boolean {
  if (method.name === "BatchVerifyUploads") {
    for (const item of (request.requests ?? []) as Plain[]) item.requestId ||= randomUUID();
    return true;
  }
  if (!("requestId" in method.input.field)) return false;
  request.requestId ||= randomUUID();
  return true;
}

export function unary(method: DescMethod, send: Call<Promise<unknown>>, defaults: Defaults): Call<unknown> {
  return async (input, options = {}) => {
    const request = prepare(method, input, defaults);
    const safe =
      method.idempotency !== MethodOptions_IdempotencyLevel.IDEMPOTENCY_UNKNOWN ||
      fillRequestId(method, request);
    const deadline = performance.now() + (options.timeoutMs || defaults.timeoutMs);
    for (let attempt = 1; ; attempt++) {
      try {
        const timeoutMs = Math.max(1, Math.ceil(deadline - performance.now()));
        return fromWire(method.output, await send(request, { ...options, timeoutMs }));
      } catch (error) {
        // Node reports a connection that was reset as Aborted.
        const { code } = ConnectError.from(error);
        const transient = code === Code.Unavailable || code === Code.Aborted;
        if (!safe || !transient || attempt === maxAttempts) throw error;
        await backOff(attempt, options.signal);
        if (performance.now() >= deadline) throw error;
      }
    }
  };
}

export function stream(
  method: DescMethod,
  send: Call<AsyncIterable<unknown>>,
  defaults: Defaults,
): Call<unknown> {
  return async function* (input, options = {}) {
    // Leaving the loop early must end the stream, which Connect does only on a signal.
    const done = new AbortController();
    const signal = options.signal ? AbortSignal.any([options.signal, done.signal]) : done.signal;
    try {
      for await (const message of send(prepare(method, input, defaults), { ...options, signal })) {
        yield fromWire(method.output, message);
      }
    } finally {
      done.abort();
    }
  };
}
