// Matches client addresses and referers as the server does.

import { isIPv4, isIPv6 } from "node:net";
import { Reason } from "./gen/hallpass/v1/decision_pb.js";
import { Refusal } from "./refusal.js";

// The groups are scheme, host, port, path, and the start of a query or fragment.
const refererPattern =
  /^([A-Za-z][A-Za-z0-9+.-]*):\/\/([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?(\/[!"$->@-[\]-~]*)?([?#]|$)/;
const dotSegment = /\/(\.|%2e){1,2}(\/|$)/i;
const mappedIPv4 = `6${"0".repeat(80)}${"1".repeat(16)}`;

/** A token's `ips` and `referer`. Both are kept as text, of which an allowed value is an extension. */
export class Restrictions {
  readonly #ranges: string[];
  readonly #pages: string[];

  constructor(ips: string[], referers: string[]) {
    this.#ranges = ips.map((entry) => readRange(trimSpace(entry)) ?? unreadable("ips"));
    this.#pages = referers.map(
      (entry) => (/[?#]/.test(entry) ? undefined : readPage(entry)) ?? unreadable("referer"),
    );
  }

  check(clientIp: string, referer: string): void {
    if (this.#ranges.length > 0) {
      const address = clientIp.includes("/") ? undefined : readRange(clientIp);
      if (!address) throw new Refusal(Reason.MISSING_FACT, "clientIp is missing or is not an IP address");
      if (!this.#ranges.some((range) => address.startsWith(range))) {
        throw new Refusal(Reason.IP_NOT_ALLOWED, "the token may not be used from that address");
      }
    }
    if (this.#pages.length > 0) {
      if (!referer) throw new Refusal(Reason.MISSING_FACT, "the token needs a referer, and none came");
      const page = readPage(referer);
      if (!this.#pages.some((allowed) => page?.startsWith(allowed))) {
        throw new Refusal(Reason.REFERER_NOT_ALLOWED, "the token may not be used from that page");
      }
    }
  }
}

/** Trims what the server does, which is not quite what `trim` would. */
function trimSpace(text: string): string {
  return /\P{White_Space}(?:.*\P{White_Space})?/su.exec(text)?.[0] ?? "";
}

function unreadable(claim: string): never {
  throw new Refusal(Reason.UNSUPPORTED_RESTRICTION, `an entry of the claim ${claim} cannot be read`);
}

/** Returns the IP version and then the leading bits of an address or range, as digits. */
function readRange(text: string): string | undefined {
  const [, address = "", zone, length] = /^([^/%]+)(?:(%.+)|\/(0|[1-9][0-9]{0,2}))?$/s.exec(text) ?? [];
  const binary = (digits: string, radix: number, width: number): string =>
    Number.parseInt(digits, radix).toString(2).padStart(width, "0");
  let bits: string;
  if (isIPv4(address) && !zone) {
    bits = `4${address.replace(/(\d+)\.?/g, (_, byte) => binary(byte, 10, 8))}`;
  } else if (isIPv6(address)) {
    // URL spells any IPv6 address in hexadecimal groups.
    const [head = "", tail = ""] = new URL(`http://[${address}]`).hostname
      .slice(1, -1)
      .split("::")
      .map((groups) => groups.replace(/(\w+):?/g, (_, group) => binary(group, 16, 16)));
    bits = `6${head.padEnd(128 - tail.length, "0")}${tail}`;
  } else {
    return undefined;
  }
  if (length !== undefined && Number(length) >= bits.length) return undefined;
  const range = length === undefined ? bits : bits.slice(0, 1 + Number(length));
  return range.startsWith(mappedIPv4) ? `4${range.slice(mappedIPv4.length)}` : range;
}

/** Returns a lower-case origin without a default port, and a path that ends in a slash. */
function readPage(text: string): string | undefined {
  const [, scheme, host, port, path = ""] = refererPattern.exec(text) ?? [];
  if (!scheme || dotSegment.test(path) || Number(port) > 65535) return undefined;
  const origin = `${scheme}://${host}${port ? `:${Number(port)}` : ""}`.toLowerCase();
  return `${origin.replace(/^(http:.*):80$|^(https:.*):443$/, "$1$2")}${path.replace(/\/$/, "")}/`;
}
