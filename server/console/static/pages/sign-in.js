import { signIn } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { text } from "../lib/fields.js";
import { form } from "../lib/form.js";
import { code, notice } from "../lib/ui.js";

/** @param {string | undefined} message Why the page is shown. @param {() => unknown} done */
export function signInPage(message, done) {
  const key = text("key", "Service key", {
    secret: true,
    wide: true,
    placeholder: "hps_…",
    hint: "It is exchanged for a session in this tab, and is not kept.",
  });
  const input = key.node.querySelector("input");
  input?.setAttribute("autofocus", "");
  input?.setAttribute("autocomplete", "off");
  const entry = form({
    fields: [key],
    submit: "Sign in",
    async run(values) {
      if (!values.key?.trim()) throw new Error("key: Paste a service key.");
      await signIn(values.key.trim());
      await done();
    },
  });
  return h(
    "main",
    { class: "lone" },
    h("h1", { class: "brand" }, h("img", { src: "icon.svg", alt: "" }), "Hallpass"),
    message && notice("info", message),
    !isSecureContext && notice("warn", "This connection is not encrypted. Others on the network can read your key."),
    h("div", { class: "card" }, entry),
    h("p", { class: "soft small" }, "Or run ", code("hallpass console"), ", which opens this page signed in."),
  );
}
