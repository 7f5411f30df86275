// Middleware that admits only a valid token with the given scopes. It answers 401 for a bad token,
// 403 for a good one that does not cover the request, and 503 if the check could not be made.

import type { IncomingMessage, ServerResponse } from "node:http";
import { type Decision, Reason } from "./gen/hallpass/v1/decision_pb.js";
import type { Claims, VerifyTokenRequest, VerifyTokenResponse } from "./gen/hallpass/v1/token_pb.js";
import { type Input, invalid, type Output } from "./native.js";

/** A client's `tokens`, or a `Verifier`. */
export interface TokenVerifier {
  verifyToken(request: Input<VerifyTokenRequest>): Promise<Output<VerifyTokenResponse>>;
}

export interface GuardOptions<Args extends unknown[]> {
  /** The token must carry all of these. With none, any valid token passes. */
  scopes: readonly string[];
  /** Under Express the default is `req.ip`. A Fetch `Request` does not know its client. */
  clientIp?: (...args: Args) => string | undefined;
  /** What the request is for. Without it, an API key that is tied to objects is refused. */
  object?: (...args: Args) => string | undefined;
  /** Told why a request was turned away. The visitor learns only the reason's name. */
  onRefusal?: (why: { decision?: Output<Decision> | undefined; error?: unknown }, ...args: Args) => void;
}

interface Answer {
  status: number;
  headers: Record<string, string>;
  body: string;
}

const forbidden = new Set([
  Reason.NOT_GRANTED,
  Reason.IP_NOT_ALLOWED,
  Reason.REFERER_NOT_ALLOWED,
  Reason.OBJECT_NOT_ALLOWED,
  Reason.MISSING_FACT,
]);

function answer(status: number, name: string): Answer {
  const headers: Record<string, string> = { "Content-Type": "application/json", "Cache-Control": "no-store" };
  if (status === 401) headers["WWW-Authenticate"] = "Bearer";
  return { status, headers, body: JSON.stringify({ error: name }) };
}

function checker<Args extends unknown[]>(
  tokens: TokenVerifier,
  options: GuardOptions<Args>,
): (facts: Input<VerifyTokenRequest>, args: Args) => Promise<Output<Claims> | Answer> {
  // A misspelled option must not leave a route open to every token.
  if (!Array.isArray(options.scopes)) throw invalid("scopes", "must be an array, which may be empty");
  return async (facts, args) => {
    let response: Output<VerifyTokenResponse>;
    try {
      response = await tokens.verifyToken({
        ...facts,
        clientIp: options.clientIp ? options.clientIp(...args) : facts.clientIp,
        object: options.object?.(...args),
        requiredScopes: options.scopes,
      });
    } catch (error) {
      options.onRefusal?.({ error }, ...args);
      return answer(503, "UNAVAILABLE");
    }
    const { decision, claims } = response;
    if (decision?.allowed && claims) return claims;
    options.onRefusal?.({ decision }, ...args);
    const reason = decision?.reason ?? Reason.UNSPECIFIED;
    return answer(forbidden.has(reason) ? 403 : 401, Reason[reason] ?? String(reason));
  };
}

/** Returns Express middleware, which leaves the token's claims in `res.locals.claims`. */
export function expressGuard<Req extends IncomingMessage & { ip?: string | undefined }>(
  tokens: TokenVerifier,
  options: GuardOptions<[Req]>,
): (req: Req, res: ServerResponse, next: (error?: unknown) => void) => void {
  const check = checker(tokens, options);
  return (req, res, next) => {
    const { authorization: token, referer } = req.headers;
    check({ token, referer, clientIp: req.ip ?? req.socket.remoteAddress }, [req])
      .then((result) => {
        if ("status" in result) {
          res.writeHead(result.status, result.headers).end(result.body);
          return;
        }
        const express = res as { locals?: Record<string, unknown> };
        express.locals ??= {};
        express.locals.claims = result;
        next();
      })
      // Given anything but an error, next would go on to the route.
      .catch((cause) => next(new Error("the Hallpass guard failed", { cause })));
  };
}

/** Wraps a Fetch-style handler, which is given the token's claims after the request. */
export function fetchGuard<Req extends Request, Rest extends unknown[]>(
  tokens: TokenVerifier,
  options: GuardOptions<[Req, ...Rest]>,
  handler: (request: Req, claims: Output<Claims>, ...rest: Rest) => Response | Promise<Response>,
): (request: Req, ...rest: Rest) => Promise<Response> {
  const check = checker(tokens, options);
  return async (request, ...rest) => {
    const header = (name: string): string => request.headers.get(name) ?? "";
    const result = await check({ token: header("Authorization"), referer: header("Referer") }, [
      request,
      ...rest,
    ]);
    return "status" in result ? new Response(result.body, result) : handler(request, result, ...rest);
  };
}
