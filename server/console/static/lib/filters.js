// A row of filters that lives in the address, so that a search can be bookmarked and Back undoes it.

import { h } from "./dom.js";
import { form } from "./form.js";
import { empty, link } from "./ui.js";

/** @import { Field } from "./fields.js" */

/** @param {URLSearchParams} query @param {Field[]} fields @param {string} [submit] */
export function filters(query, fields, submit = "Filter") {
  const [path = ""] = location.hash.split("?");
  /** @type {Record<string, string>} */
  const values = {};
  for (const field of fields) {
    field.write(query.get(field.name));
    if (field.read()) values[field.name] = field.read();
  }
  const search = form({
    fields,
    submit,
    look: "",
    run(chosen) {
      location.hash = `${path}?${new URLSearchParams(chosen)}`;
    },
  });
  const filtered = Object.keys(values).length > 0;
  return {
    node: h("div", { class: "filters" }, search),
    values,
    /** What to show for an empty list, if a filter is the cause. */
    noMatch: filtered ? empty("Nothing matches", link(path, "Clear the filters.")) : undefined,
  };
}
