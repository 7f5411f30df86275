// Tables, which become labelled cards on a narrow screen.

import { fill, h } from "./dom.js";
import { actions, button, failure } from "./ui.js";

/** @import { Child } from "./dom.js" */

/**
 * Cells by their column's heading. The heading "Actions" is for screen readers only.
 * @template T
 * @typedef {Record<string, (item: T) => Child>} Columns
 */

/** @template T @param {Columns<T>} columns @param {T[]} items */
export function table(columns, items) {
  const entries = Object.entries(columns);
  const heads = entries.map(([title]) =>
    h("th", { scope: "col" }, h("span", { class: title === "Actions" && "unseen" }, title)),
  );
  const rows = items.map((item) => {
    const cells = entries.map(([title, cell]) => h("td", { "data-label": title }, cell(item)));
    return h("tr", {}, cells);
  });
  return h("table", {}, h("thead", {}, h("tr", {}, heads)), h("tbody", {}, rows));
}

/**
 * A table that loads a page at a time.
 * @template T
 * @param {Columns<T>} columns
 * @param {(page: { pageSize: number, pageToken: string }) => Promise<[T[] | undefined, string | undefined]>} load
 *   Gives the items and the next page's token.
 * @param {() => Child} whenEmpty
 */
export function listing(columns, load, whenEmpty) {
  const node = h("div", { class: "listing", tabindex: "-1" });
  let latest = 0;

  /** @param {T[]} shown @param {string} pageToken */
  async function show(shown, pageToken) {
    const turn = ++latest;
    /** @type {Child[]} */
    let content;
    try {
      let items = shown;
      let next = pageToken;
      // A filtered page may be empty before the last.
      do {
        const [page = [], token = ""] = await load({ pageSize: 50, pageToken: next });
        [items, next] = [[...items, ...page], token];
      } while (next && items.length === shown.length && turn === latest);
      const more = next && actions(button("Show more", () => show(items, next)));
      content = [items.length ? table(columns, items) : whenEmpty(), more];
    } catch (error) {
      content = [shown.length > 0 && table(columns, shown), failure(error, () => show(shown, pageToken))];
    }
    if (turn !== latest) return;
    const hadFocus = node.contains(document.activeElement);
    fill(node, content);
    if (hadFocus) node.focus({ preventScroll: true });
  }

  return { node, reload: () => show([], "") };
}
