// The layout of a page that answers a form: the form, and beside it the answer.

import { fill, h } from "./dom.js";
import { form } from "./form.js";
import { exactly } from "./format.js";
import { code, empty, facts } from "./ui.js";

/** @import { Child } from "./dom.js" */
/** @import { FormOptions, Values } from "./form.js" */

/**
 * @param {Omit<FormOptions, "run"> & {
 *   waiting: [title: string, advice: string],
 *   run: (values: Values) => Promise<Child[]>,
 * }} options `waiting` is shown until there is an answer.
 */
export function workbench({ waiting, run, ...options }) {
  const answer = h("section", { class: "card answer", "aria-label": "Result", tabindex: "-1" }, empty(...waiting));
  const question = form({
    ...options,
    async run(values) {
      try {
        fill(answer, await run(values));
      } catch (error) {
        // An earlier answer must not pass for this one.
        fill(answer, empty(...waiting));
        throw error;
      }
      answer.focus();
    },
  });
  return { node: h("div", { class: "workbench" }, h("div", { class: "card" }, question), answer), form: question };
}

/** What every signed credential has. @param {{ expireTime?: string, keyId: string, id?: string }} signed */
export const signedFacts = ({ expireTime, keyId, id }) =>
  facts({ ID: id && code(id), Expires: expireTime ? exactly(expireTime) : "Never", "Signing key": code(keyId) });
