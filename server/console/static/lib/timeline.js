// Draws keys' lives on one time axis. The past and the future each have their own scale, so that a
// five-minute wait shows beside a year of signing.

import { h } from "./dom.js";
import { relative } from "./format.js";

/** @import { Key } from "../../api.js" */

const nowAt = 55;
const lastAt = 94;

/** @param {string} kind @param {number} from @param {number} [to] In percent. */
function mark(kind, from, to = from) {
  const node = h("span", { class: kind });
  node.style.left = `${from}%`;
  if (to > from) node.style.width = `${to - from}%`;
  return node;
}

/** @param {string | undefined} time */
const msOf = (time) => (time ? Date.parse(time) : Number.POSITIVE_INFINITY);

/** @param {Key[]} keys */
export function timeline(keys) {
  const now = Date.now();
  const first = Math.min(now - 1, ...keys.map((key) => msOf(key.createTime)));
  const planned = keys
    .filter((key) => !key.revokeTime)
    .flatMap((key) => [key.activateTime, key.deactivateTime, key.retireTime].map(msOf))
    .filter((ms) => Number.isFinite(ms) && ms > now);
  const last = Math.max(now + 1, ...planned);

  /** @param {number} ms */
  const place = (ms) => {
    // Some times are rounded down, and so come before the first key was made.
    if (ms <= now) return Math.max(0, (nowAt * (ms - first)) / (now - first));
    return ms > last ? 100 : nowAt + ((lastAt - nowAt) * (ms - now)) / (last - now);
  };

  /** The words beside each track say the same, so it is hidden from screen readers. @param {Key} key */
  const track = (key) => {
    const end = Math.min(msOf(key.retireTime), msOf(key.revokeTime));
    /** @type {[string, number, number][]} */
    const phases = [
      ["pending", msOf(key.createTime), msOf(key.activateTime)],
      ["active", msOf(key.activateTime), msOf(key.deactivateTime)],
      ["retiring", msOf(key.deactivateTime), end],
    ];
    const bars = phases
      .filter(([, from, to]) => from < Math.min(to, end))
      .map(([phase, from, to]) => mark(`bar ${phase}`, place(from), place(Math.min(to, end))));
    const used = key.lastUseTime && mark("used", place(Math.min(now, msOf(key.lastUseTime))));
    return h("div", { class: "track", "aria-hidden": "true" }, bars, mark("now", nowAt), used);
  };

  const today = mark("today", nowAt);
  today.textContent = "now";
  const ends = [relative(first).replace("just now", "moments ago"), planned.length ? relative(last) : ""].map((text) =>
    h("span", {}, text),
  );
  return { track, axis: h("div", { class: "axis", "aria-hidden": "true" }, ends, today) };
}

export function legend() {
  const entries = Object.entries({
    "bar pending": "Verifies, not signing",
    "bar active": "Signs",
    "bar retiring": "Retiring",
    used: "Last used",
  }).map(([kind, text]) => h("span", {}, h("span", { class: kind }), text));
  return h("div", { class: "legend soft small", "aria-hidden": "true" }, entries);
}
