import { call } from "../lib/api.js";
import { copyable } from "../lib/copy.js";
import { duration, lines, text } from "../lib/fields.js";
import { signedFacts, workbench } from "../lib/workbench.js";

/** @import { Page } from "../lib/page.js" */

/** @type {Page} */
export const url = {
  path: "url",
  title: "URL",
  about: "Sign a rokka URL. The path and the query are signed; the host is not.",
  roles: ["ISSUER"],
  render({ app }) {
    const bench = workbench({
      fields: [
        text("url", "URL to sign", {
          required: true,
          wide: true,
          placeholder: "https://acme.rokka.io/thumb/c1b110.jpg",
        }),
        duration("ttl", "Expires in", { value: "3600s", hint: "If empty, it keeps any expiry that it has." }),
        duration("rounding", "Round up to", { value: "300s", hint: "So that CDNs can cache. 0 turns it off." }),
        lines("ips", "Only from these addresses", {
          placeholder: "192.0.2.0/24",
          hint: "One a line. Hallpass checks this; rokka itself does not.",
          wide: true,
        }),
      ],
      submit: "Sign URL",
      waiting: ["No URL yet", "The signed URL will appear here."],
      async run(values) {
        const signed = await call("UrlService/SignUrl", { app, ...values });
        return [copyable("Signed URL", signed.url), signedFacts(signed)];
      },
    });
    return [bench.node];
  },
};
