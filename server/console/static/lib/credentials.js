// The table of API keys and stored links, with what can be done to each.

import { call } from "./api.js";
import { ask, reveal } from "./dialog.js";
import { h } from "./dom.js";
import { when } from "./format.js";
import { askToRevoke } from "./revoke.js";
import { actions, button, link, stacked, stateBadge, toast } from "./ui.js";

/** @import { ApiKey, Link, OwnerCredential } from "../../api.js" */
/** @import { Context } from "./page.js" */
/** @import { Columns } from "./table.js" */

/** @param {Link} stored */
export function linkLimits({ maxUses, usesLeft = 0, hasPassword }) {
  return `${maxUses ? `${usesLeft} of ${maxUses} left` : "Unlimited"}${hasPassword ? ", password" : ""}`;
}

/** @param {string} state */
const isOver = (state) => state !== "CREDENTIAL_STATE_ACTIVE" && state !== "CREDENTIAL_STATE_DISABLED";

/** @param {string} app @param {ApiKey} apiKey @param {() => unknown} reload */
function apiKeyActions(app, { id, name, disabled, state }, reload) {
  const toggle = async () => {
    await call("ApiKeyService/UpdateApiKey", { app, id, apiKey: { disabled: !disabled }, updateMask: "disabled" });
    toast(`Turned ${name} ${disabled ? "on" : "off"}.`);
    await reload();
  };
  const regenerate = () =>
    ask({
      title: `Regenerate ${name}?`,
      text: "The present key stops working at once. The new one has the same scopes and expiry.",
      submit: "Regenerate",
      danger: true,
      run: () => call("ApiKeyService/RegenerateApiKey", { app, id }),
      done: ({ token }) => reveal("API key", token),
    });
  const remove = () =>
    ask({
      title: `Delete ${name}?`,
      text: "The key stops working at once. This cannot be undone.",
      submit: "Delete",
      danger: true,
      run: () => call("ApiKeyService/DeleteApiKey", { app, id }),
      done() {
        toast(`Deleted ${name}.`);
        return reload();
      },
    });
  return actions(
    !isOver(state) && button(disabled ? "Turn on" : "Turn off", toggle, { look: "small", about: name }),
    !isOver(state) && button("Regenerate", regenerate, { look: "small", about: name }),
    button("Delete", remove, { look: "small danger", about: name }),
  );
}

/** @param {string} app @param {Link} stored @param {() => unknown} reload */
function linkActions(app, { id, name, state }, reload) {
  const revoke = () => askToRevoke(app, { id }, `the link to ${name}`, reload);
  // A used-up link's tickets may still be alive.
  const revocable = !isOver(state) || state === "CREDENTIAL_STATE_USED_UP";
  return revocable && actions(button("Revoke", revoke, { look: "small danger", about: name }));
}

/**
 * @param {Context} context
 * @param {"Owner" | "Kind"} second The column that tells rows apart on this page.
 * @param {() => unknown} reload
 * @returns {Columns<OwnerCredential>}
 */
export function credentialColumns({ app, href, may }, second, reload) {
  /** @param {string} owner */
  const ownerLink = (owner) => link(href("owners", { owner }), owner);
  /** @param {ApiKey} key */
  const keyLimits = (key) =>
    h("div", {}, key.scopes?.join(", ") ?? "No scopes", key.objects && `, on ${key.objects.join(", ")}`);
  return {
    Name: ({ apiKey, link }) =>
      apiKey
        ? stacked(apiKey.name, apiKey.lastUseTime && "Used ", when(apiKey.lastUseTime, "Never used"))
        : stacked(link?.name, link?.object),
    [second]: ({ apiKey, link }) => {
      if (second === "Kind") return apiKey ? "API key" : "Share link";
      return ownerLink(apiKey?.owner ?? link?.issuer ?? "");
    },
    Limits: ({ apiKey, link }) => (apiKey ? keyLimits(apiKey) : link && linkLimits(link)),
    Expires: ({ apiKey, link }) => when((apiKey ?? link)?.expireTime),
    State: ({ apiKey, link }) => stateBadge((apiKey ?? link)?.state ?? ""),
    Actions: ({ apiKey, link }) =>
      may("ISSUER") && (apiKey ? apiKeyActions(app, apiKey, reload) : link && linkActions(app, link, reload)),
  };
}
