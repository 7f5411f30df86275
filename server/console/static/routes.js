// The pages and their addresses: #/PAGE for the server's, and #/apps/APP/PAGE for an app's.

import { holds } from "./lib/page.js";
import { apps } from "./pages/apps.js";
import { audit, serverAudit } from "./pages/audit.js";
import { authorize } from "./pages/authorize.js";
import { callers } from "./pages/callers.js";
import { inspector } from "./pages/inspector.js";
import { keys } from "./pages/keys.js";
import { links } from "./pages/links.js";
import { migration } from "./pages/migration.js";
import { owners } from "./pages/owners.js";
import { policy } from "./pages/policy.js";
import { revocations } from "./pages/revocations.js";
import { scopeFiles } from "./pages/scope-files.js";
import { settings } from "./pages/settings.js";
import { token } from "./pages/token.js";
import { upload } from "./pages/upload.js";
import { url } from "./pages/url.js";

/** @import { App, Caller } from "../api.js" */
/** @import { Page } from "./lib/page.js" */

/** An app's pages, by their heading in the menu. */
export const appPages = {
  Manage: [keys, links, owners, settings],
  Sign: [token, policy, url, upload],
  Investigate: [inspector, revocations, audit],
  Scopes: [scopeFiles, authorize, migration],
};

export const serverPages = [apps, callers, serverAudit];

/** @param {Caller} caller @param {Page} page */
export const canSee = (caller, page) => holds(caller, page.roles) && (!page.allApps || !!caller.allApps);

/**
 * Reads an address. One that names no page leads to the first that the caller may see.
 * @param {string} hash @param {Caller} caller @param {App[]} known
 * @returns {{ app: string, page: Page | undefined, query: URLSearchParams }}
 */
export function route(hash, caller, known) {
  const [, path = "", search] = /^#?\/?([^?]*)\??(.*)$/s.exec(hash) ?? [];
  const query = new URLSearchParams(search);
  const [first, app = "", last] = path ? path.split("/") : ["apps", known.length === 1 ? known[0]?.name : ""];
  if (first !== "apps" || !app) return { app: "", page: serverPages.find((page) => page.path === first), query };
  const pages = Object.values(appPages).flat();
  if (last) return { app, page: pages.find((page) => page.path === last), query };
  return { app, page: pages.find((page) => canSee(caller, page)) ?? apps, query };
}
