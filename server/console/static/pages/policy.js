import { call } from "../lib/api.js";
import { copyable } from "../lib/copy.js";
import { check, checks, duration, integer, select, text } from "../lib/fields.js";
import { warnings } from "../lib/ui.js";
import { signedFacts, workbench } from "../lib/workbench.js";

/** @import { Choice } from "../lib/fields.js" */
/** @import { Page } from "../lib/page.js" */

/** @type {Choice[]} */
const calls = [
  ["CALL_READ", "read", "Read a file"],
  ["CALL_STAT", "stat", "Read metadata"],
  ["CALL_CONVERT", "convert", "Transform"],
  ["CALL_PICK", "pick", "Upload"],
  ["CALL_STORE", "store", "Save; needs pick"],
  ["CALL_WRITE", "write", "Overwrite"],
  ["CALL_WRITE_URL", "writeUrl", "Overwrite by URL"],
  ["CALL_REMOVE", "remove", "Delete"],
  ["CALL_EXIF", "exif", "Read EXIF data"],
  ["CALL_RUN_WORKFLOW", "runWorkflow", "Run a workflow"],
];

/** Sends each pattern as exact text, which the server escapes. @param {Record<string, unknown>} policy */
const literally = ({ container, path, url, ...rest }) => ({
  ...rest,
  containerLiteral: container,
  pathLiteral: path,
  urlLiteral: url,
});

/** @type {Page} */
export const policy = {
  path: "policy",
  title: "Policy",
  about: "Sign a Filestack policy: which calls, on which files, until when.",
  roles: ["ISSUER"],
  render({ app }) {
    const bench = workbench({
      fields: [
        checks("policy.calls", "Calls", calls, { value: ["CALL_READ"], hint: "None ticked allows all but exif." }),
        text("policy.handle", "File handle", { hint: "Leave empty for any file." }),
        duration("ttl", "Expires in", { required: true, value: "3600s" }),
        text("url", "Put it into this URL", { placeholder: "https://cdn.filestackcontent.com/HANDLE", wide: true }),
      ],
      more: {
        title: "Storage, source and size limits",
        fields: [
          text("policy.path", "Path", { placeholder: "/invoices/*", hint: "A final /* covers all beneath it." }),
          text("policy.container", "Container"),
          text("policy.url", "Source URL", { wide: true }),
          check("patterns", "These three are regular expressions", { wide: true }),
          integer("policy.minSize", "Least size in bytes"),
          integer("policy.maxSize", "Greatest size in bytes"),
          select("urlForm", "Place in the URL", [
            ["", "Whichever suits it"],
            ["POLICY_URL_FORM_QUERY", "Query parameters"],
            ["POLICY_URL_FORM_TASK", "A security task"],
          ]),
        ],
      },
      submit: "Sign policy",
      waiting: ["No policy yet", "The policy and its signature will appear here."],
      async run({ patterns, policy = {}, ...values }) {
        const request = { app, ...values, policy: patterns ? policy : literally(policy) };
        const signed = await call("PolicyService/SignPolicy", request);
        return [
          warnings(signed.warnings),
          signed.url && copyable("Signed URL", signed.url),
          copyable("Policy", signed.policy),
          copyable("Signature", signed.signature),
          !signed.url && copyable("Query string", `policy=${signed.policy}&signature=${signed.signature}`),
          signedFacts(signed),
        ];
      },
    });
    return [bench.node];
  },
};
