import { call } from "../lib/api.js";
import { credentialColumns } from "../lib/credentials.js";
import { ask, reveal } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { duration, lines, text } from "../lib/fields.js";
import { filters } from "../lib/filters.js";
import { when } from "../lib/format.js";
import { askToRevoke } from "../lib/revoke.js";
import { scopePicker } from "../lib/scopes.js";
import { listing } from "../lib/table.js";
import { badge, button, card, empty, facts, toast } from "../lib/ui.js";

/** @import { OwnerCredential } from "../../api.js" */
/** @import { Context, Page } from "../lib/page.js" */

/** @param {string} app @param {string} owner @param {() => unknown} reload */
async function createApiKey(app, owner, reload) {
  ask({
    title: "Create an API key",
    fields: [
      text("name", "Name", { required: true, placeholder: "Nightly export" }),
      text("owner", "Owner", { required: true, value: owner }),
      await scopePicker(app),
      lines("objects", "Only for these objects", { placeholder: "datasets/7" }),
      duration("ttl", "Expires in", { hint: "Leave empty for never." }),
    ],
    submit: "Create",
    run: (values) => call("ApiKeyService/CreateApiKey", { app, ...values }),
    done({ token }) {
      reveal("API key", token);
      return reload();
    },
  });
}

/** @param {Context} context @param {string} owner */
async function derivedLinks({ app, may, refresh }, owner) {
  const { linkOwner = {} } = await call("LinkService/ListOwnerCredentials", { app, owner, pageSize: 1 });
  const { disabled, keyCreateTime } = linkOwner;
  const toggle = async () => {
    await call("LinkService/UpdateLinkOwner", {
      app,
      owner,
      linkOwner: { disabled: !disabled },
      updateMask: "disabled",
    });
    toast(`Turned the derived links of ${owner} ${disabled ? "on" : "off"}.`);
    await refresh();
  };
  const regenerate = () =>
    ask({
      title: `End every derived link of ${owner}?`,
      text: "Their link key is replaced. Stored links and API keys are not affected. This cannot be undone.",
      submit: "End them",
      danger: true,
      run: () => call("LinkService/RegenerateLinkOwnerKey", { app, owner }),
      done() {
        toast(`Ended the derived links of ${owner}.`);
        return refresh();
      },
    });
  const tools = [
    button(disabled ? "Turn on" : "Turn off", toggle, { about: "derived links" }),
    keyCreateTime && button("End them all", regenerate, { look: "danger" }),
  ];
  return card(
    {
      title: "Derived links",
      about: "They are not stored, so they cannot be listed.",
      tools: may("ISSUER") ? tools : [],
    },
    facts({ State: disabled ? badge("off", "warn") : badge("on", "good"), "Key made": when(keyCreateTime, "not yet") }),
  );
}

/**
 * @param {string} app @param {string} owner @param {object} page
 * @returns {Promise<[OwnerCredential[] | undefined, string | undefined]>}
 */
async function load(app, owner, page) {
  if (owner) {
    const { credentials, nextPageToken } = await call("LinkService/ListOwnerCredentials", { app, owner, ...page });
    return [credentials, nextPageToken];
  }
  const { apiKeys, nextPageToken } = await call("ApiKeyService/ListApiKeys", { app, ...page });
  return [apiKeys?.map((apiKey) => ({ apiKey })), nextPageToken];
}

/** @type {Page} */
export const owners = {
  path: "owners",
  title: "Owners and API keys",
  about: "Look up one of the app's users to manage their API keys and links together.",
  roles: ["ISSUER", "AUDITOR"],
  async render(context) {
    const { app, query, href, may, refresh } = context;
    const search = filters(query, [text("owner", "Owner", { placeholder: "everyone" })], "Look up");
    const { owner = "" } = search.values;
    /** @type {ReturnType<typeof listing>} */
    const list = listing(
      credentialColumns(context, owner ? "Kind" : "Owner", () => list.reload()),
      (page) => load(app, owner, page),
      () =>
        owner
          ? empty(`${owner} has no API keys or stored links`, "Check the spelling: an owner's name must match exactly.")
          : empty("No API keys yet", "An API key acts for one owner, within its scopes."),
    );
    const [derived] = await Promise.all([owner && derivedLinks(context, owner), list.reload()]);
    const revokeAll = () => askToRevoke(app, { subject: owner }, `everything of ${owner}`, refresh);
    const tools = [
      owner && button("Revoke everything", revokeAll, { look: "danger" }),
      owner && h("a", { class: "button", href: href("links", { owner }) }, "Create link"),
      button("Create API key", () => createApiKey(app, owner, list.reload), { look: "primary" }),
    ];
    const title = owner ? `API keys and links of ${owner}` : "Everyone's API keys";
    return [search.node, card({ title, tools: may("ISSUER") ? tools : [] }, list.node), derived];
  },
};
