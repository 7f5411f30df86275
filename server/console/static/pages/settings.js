import { call } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { text } from "../lib/fields.js";
import { form, grid, valueAt } from "../lib/form.js";
import { button, card, notice, toast } from "../lib/ui.js";
import { sections } from "./settings-fields.js";

/** @import { Settings } from "../../api.js" */
/** @import { Field } from "../lib/fields.js" */
/** @import { Context, Page } from "../lib/page.js" */

/**
 * What follows from the changes that end credentials or open an app to anyone.
 * @type {Record<string, (value: unknown) => string | false>}
 */
const consequences = {
  audience: () => "JWTs issued for the old audience stop working.",
  enforcement: (value) => value === "ENFORCEMENT_SELECTIVE" && "Anyone can then read files that are not protected.",
  profile: (value) =>
    (value === "PROFILE_OPEN" || value === "PROFILE_COMPAT") &&
    "Anyone can then call this profile's APIs, with no token.",
};

/** @param {Context} context @param {string} title @param {Field[]} fields */
function sectionForm({ app, settings, may }, title, fields) {
  /** @param {Field} field */
  const state = (field) => JSON.stringify(field.read());
  /** @type {Map<Field, string>} */
  const saved = new Map();
  /** @param {Settings} values */
  const load = (values) => {
    for (const field of fields) {
      field.write(valueAt(values, field.name));
      saved.set(field, state(field));
    }
  };
  load(settings);
  if (!may()) return h("fieldset", { disabled: true, "aria-label": title }, grid(fields));

  return form({
    fields,
    submit: "Save",
    async run(values) {
      // Naming only what changed leaves alone what another operator has changed meanwhile.
      const changed = fields.filter((field) => state(field) !== saved.get(field));
      if (changed.length === 0) return toast("Nothing has changed.", "plain");
      const updateMask = changed.map(({ name }) => name).join(",");
      const run = () => call("AppService/UpdateApp", { app, settings: values, updateMask });
      /** @param {Awaited<ReturnType<typeof run>>} response */
      const done = (response) => {
        load(response.app.settings);
        toast(`Saved: ${title}.`);
      };
      const risk = changed.flatMap((field) => consequences[field.name]?.(field.read()) || []).join(" ");
      if (risk) ask({ title: "Save this change?", text: risk, submit: "Save", danger: true, run, done });
      else done(await run());
    },
  });
}

/** @param {string} app */
function remove(app) {
  ask({
    title: `Delete ${app}?`,
    text: "Its keys, links, API keys and scope files are deleted, and all its credentials stop working. This cannot be undone.",
    fields: [text("name", "Type the app's name", { required: true, wide: true })],
    submit: "Delete app",
    danger: true,
    async run({ name }) {
      if (name !== app) throw new Error(`name: That is not ${app}.`);
      await call("AppService/DeleteApp", { app });
    },
    done() {
      toast(`Deleted ${app}.`);
      location.hash = "#/apps";
    },
  });
}

/** @type {Page} */
export const settings = {
  path: "settings",
  title: "Settings",
  about: "How this app issues and judges credentials. An emptied field returns to its default.",
  roles: ["AUDITOR"],
  render(context) {
    const cards = sections().map(({ title, about, fields }) =>
      card({ title, about }, sectionForm(context, title, fields)),
    );
    const tools = [button("Delete app", () => remove(context.app), { look: "danger" })];
    return [
      !context.may() && notice("info", "Only an admin can change these."),
      h("div", { class: "stack sections" }, cards),
      context.may() && card({ title: "Delete this app", about: "All its credentials stop working at once.", tools }),
    ];
  },
};
