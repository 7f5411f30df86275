import { call } from "../lib/api.js";
import { ask, reveal } from "../lib/dialog.js";
import { check, checks, duration, text } from "../lib/fields.js";
import { when, words } from "../lib/format.js";
import { listing } from "../lib/table.js";
import { actions, button, card, code, empty, stacked, stateBadge, toast } from "../lib/ui.js";

/** @import { App, Caller } from "../../api.js" */
/** @import { Page } from "../lib/page.js" */

/** @param {App[]} apps @param {() => unknown} reload */
function create(apps, reload) {
  ask({
    title: "Create a service key",
    fields: [
      text("name", "Name", { required: true, placeholder: "billing-backend" }),
      duration("ttl", "Expires in", { hint: "Leave empty for never." }),
      checks("roles", "Roles", [
        ["ROLE_ISSUER", "Issuer", "Signs and revokes"],
        ["ROLE_VERIFIER", "Verifier", "Checks credentials"],
        ["ROLE_AUDITOR", "Auditor", "Reads listings"],
        ["ROLE_ADMIN", "Admin", "All but exporting keys"],
        ["ROLE_KEY_EXPORTER", "Key exporter", "Reads signing secrets"],
      ]),
      checks(
        "apps",
        "Apps",
        apps.map(({ name }) => [name, name]),
      ),
      check("allApps", "Every app, present and future", { wide: true }),
    ],
    submit: "Create",
    run: (values) => call("CallerService/CreateCaller", values),
    done({ token }) {
      reveal("service key", token);
      return reload();
    },
  });
}

/** @param {Caller} caller @param {boolean} own @param {() => unknown} reload */
function revoke({ id, name }, own, reload) {
  ask({
    title: `Revoke ${name}?`,
    text: `${own ? "This is your own key, so you will be signed out. " : ""}The key and its sessions end at once. This cannot be undone.`,
    submit: "Revoke",
    danger: true,
    run: () => call("CallerService/RevokeCaller", { id }),
    done() {
      toast(`Revoked ${name}.`);
      return reload();
    },
  });
}

/** @type {Page} */
export const callers = {
  path: "callers",
  title: "Service keys",
  about: "The backends and operators that may call Hallpass, and what each may do.",
  roles: ["AUDITOR"],
  allApps: true,
  async render({ apps, caller: me, may }) {
    /** @param {Caller} caller @returns {HTMLElement} */
    const revokeButton = (caller) =>
      button("Revoke", () => revoke(caller, caller.id === me.id, list.reload), {
        look: "small danger",
        about: caller.name,
      });
    const list = listing(
      {
        Name: (/** @type {Caller} */ { name, id }) => stacked(name, code(id)),
        Roles: ({ roles }) => roles.map(words).join(", "),
        Apps: ({ allApps, apps }) => (allApps ? "every app" : apps?.join(", ")),
        "Last used": ({ lastUseTime }) => when(lastUseTime),
        Expires: ({ expireTime }) => when(expireTime),
        State: ({ state }) => stateBadge(state),
        Actions: (caller) => may() && caller.state === "CREDENTIAL_STATE_ACTIVE" && actions(revokeButton(caller)),
      },
      (page) => call("CallerService/ListCallers", page).then((res) => [res.callers, res.nextPageToken]),
      () => empty("No service keys", "Create one for each backend."),
    );
    await list.reload();
    const tools = [may() && button("Create service key", () => create(apps, list.reload), { look: "primary" })];
    return [card({ title: "Callers", tools }, list.node)];
  },
};
