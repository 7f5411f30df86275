// Signs in, and shows the page that the address names.

import { call, callAll, sessionEvents, signedIn, signIn, signOut } from "./lib/api.js";
import { closeDialogs } from "./lib/dialog.js";
import { fill, h } from "./lib/dom.js";
import { messageOf } from "./lib/format.js";
import { appHref, holds } from "./lib/page.js";
import { empty, failure, link } from "./lib/ui.js";
import { signInPage } from "./pages/sign-in.js";
import { canSee, route } from "./routes.js";
import { shell } from "./shell.js";

/** @import { Child } from "./lib/dom.js" */
/** @import { Context, Page } from "./lib/page.js" */

const root = document.getElementById("root") ?? document.body;
// Counts navigations, so that a slow page cannot replace a later one.
let latest = 0;

/** @param {string} title @param {Child} content */
function present(title, content) {
  document.title = `${title} · Hallpass`;
  fill(root, content);
  root.ariaBusy = null;
  const first = root.querySelector("[autofocus]") ?? root.querySelector("h1");
  if (first instanceof HTMLElement) first.focus({ preventScroll: true });
}

/** @param {string} [message] */
function showSignIn(message) {
  latest += 1;
  closeDialogs();
  present("Sign in", signInPage(message, show));
}

async function leave() {
  try {
    await signOut();
    showSignIn("You are signed out.");
  } catch {
    showSignIn("This tab has forgotten its session, but the server could not be told. It will expire by itself.");
  }
}

/** @param {Page | undefined} page @param {Context} context @returns {Promise<Child[]>} */
async function content(page, context) {
  const home = link("#/apps", "See your apps.");
  if (!page) return [empty("There is no such page", home)];
  if (context.app && !context.apps.some(({ name }) => name === context.app)) {
    return [empty(`There is no app named ${context.app} for your key`, home)];
  }
  if (!canSee(context.caller, page)) {
    return [empty("Your key does not allow this page", "An admin can give it more roles or apps. ", home)];
  }
  try {
    return await page.render(context);
  } catch (error) {
    return [failure(error, show)];
  }
}

async function show() {
  if (!signedIn()) return showSignIn();
  const turn = ++latest;
  root.ariaBusy = "true";
  try {
    const [{ caller }, apps] = await Promise.all([
      call("CallerService/GetCurrentCaller"),
      callAll("AppService/ListApps", {}, (page) => page.apps),
    ]);
    const { app, page, query } = route(location.hash, caller, apps);
    /** @type {Context} */
    const context = {
      app,
      settings: apps.find(({ name }) => name === app)?.settings ?? {},
      apps,
      caller,
      query,
      may: (...roles) => holds(caller, roles),
      href: (path, params) => appHref(app, params ? `${path}?${new URLSearchParams(params)}` : path),
      refresh: show,
    };
    const children = await content(page, context);
    if (turn === latest) present(page?.title ?? "Not found", shell(context, page, children, leave));
  } catch (error) {
    const title = "This page could not load";
    if (turn === latest)
      present(title, h("main", { class: "lone" }, h("h1", { tabindex: "-1" }, title), failure(error, show)));
  }
}

async function navigate() {
  closeDialogs();
  const handoff = /^#handoff=(.*)$/.exec(location.hash)?.[1];
  if (handoff !== undefined) {
    history.replaceState(null, "", location.pathname);
    try {
      await signIn(handoff);
    } catch (error) {
      return showSignIn(`That sign-in link did not work (${messageOf(error)}). Run hallpass console again.`);
    }
  }
  await show();
  scrollTo(0, 0);
}

sessionEvents.addEventListener("ended", () => showSignIn("Your session has ended. Sign in again."));
addEventListener("hashchange", navigate);
navigate();
