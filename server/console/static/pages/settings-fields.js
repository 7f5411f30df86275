// An app's settings, in the sections that the settings page shows.

import { h } from "../lib/dom.js";
import { check, converted, duration, lines, select, text } from "../lib/fields.js";
import { grid } from "../lib/form.js";
import { purposes } from "../lib/format.js";

/** @import { LinkRole, Rotation } from "../../api.js" */
/** @import { Choice, Field } from "../lib/fields.js" */

/** @type {Choice[]} */
export const enforcements = [
  ["ENFORCEMENT_ALL", "All"],
  ["ENFORCEMENT_SELECTIVE", "Only changes and protected images"],
];

/** @type {Choice[]} */
const profiles = [
  ["PROFILE_NONE", "None: only scope files grant"],
  ["PROFILE_DEFAULT", "Default: privileged, same origin"],
  ["PROFILE_COMPAT", "Compat: two APIs for anyone"],
  ["PROFILE_OPEN", "Open: everything for anyone"],
];

/** @returns {Field} */
function rotations() {
  const rows = purposes.map(([purpose, label]) => ({
    purpose,
    period: duration("period", `${label} key rotates every`),
    overlap: duration("overlap", `${label} key overlap`, { placeholder: "default" }),
  }));
  const grids = rows.map((row) => grid([row.period, row.overlap]));
  return {
    name: "rotations",
    node: h("div", { class: "wide stack" }, grids),
    read: () =>
      rows
        .map(({ purpose, period, overlap }) => ({ purpose, period: period.read(), overlap: overlap.read() }))
        .filter(({ period }) => period),
    /** @param {Rotation[]} [schedules] */
    write(schedules) {
      for (const row of rows) {
        const schedule = schedules?.find(({ purpose }) => purpose === row.purpose);
        row.period.write(schedule?.period);
        row.overlap.write(schedule?.overlap);
      }
    },
  };
}

/** @returns {Field} */
function linkRoles() {
  const field = lines("link.roles", "Roles of derived links", { hint: "One a line, as in viewer: download, view." });
  /** @param {string} line */
  const parse = (line) => {
    const [, name, operations] = /^(.+?):(?:\s+(.*))?$/.exec(line) ?? [];
    if (!name) throw new Error(`"${line}" needs a name, a colon and a space before its operations.`);
    return { name, operations: operations?.match(/[^\s,]+/g) };
  };
  return {
    ...converted(field, (items) => items.map(parse)),
    /** @param {LinkRole[]} [roles] */
    write: (roles) => field.write(roles?.map(({ name, operations = [] }) => `${name}: ${operations.join(", ")}`)),
  };
}

/** @returns {{ title: string, about: string, fields: Field[] }[]} */
export const sections = () => [
  {
    title: "Enforcement",
    about: "A credential that is presented is always judged.",
    fields: [
      select("enforcement", "Requests that need a credential", enforcements),
      check("protectDynamicStack", "Protect the dynamic stack", { hint: "It then needs a signed URL.", wide: true }),
      check("noExternalStorage", "No external storage", { hint: "Warn when a policy names a path.", wide: true }),
    ],
  },
  {
    title: "Share links",
    about: "Where a link's page sends its visitors.",
    fields: [
      text("link.downloadUrl", "Download URL", {
        placeholder: "https://files.example.org/download/",
        hint: "The object's path and a ticket are appended.",
        wide: true,
      }),
      duration("link.ticketTtl", "Ticket life", { hint: "How long a download can be resumed." }),
      linkRoles(),
    ],
  },
  {
    title: "Tokens",
    about: "Changing the audience ends the JWTs that were issued under the old one.",
    fields: [
      text("audience", "Audience"),
      text("issuer", "Issuer"),
      duration("defaultTokenTtl", "Default life"),
      duration("maxTokenTtl", "Longest life"),
      duration("jwksCacheTtl", "JWKS cache time", { hint: "A new public key waits longer than this to sign." }),
      check("requireIssuer", "Refuse other issuers", { wide: true }),
      check("allowTokensWithoutExpiry", "Accept tokens with no expiry", { hint: "Jahia's have none.", wide: true }),
    ],
  },
  {
    title: "Upload slots",
    about: "Which protocols are accepted, and how.",
    fields: [
      text("upload.baseUrl", "Base URL", { placeholder: "https://upload.example.org/files/", wide: true }),
      check("upload.singleUse", "Single-use slots", { hint: "Refuse a second upload." }),
      check("upload.publicDownloads", "Public downloads", { hint: "GET and HEAD need no credential." }),
      check("upload.disableV1", "Refuse v"),
      check("upload.disableV2", "Refuse v2"),
      check("upload.disableToken", "Refuse token"),
      check("upload.disableV3", "Refuse v3"),
      check("upload.enableJwt", "Accept JWTs", { hint: "With the scope upload or download." }),
      check("upload.waiveJwtScope", "Waive that scope", { hint: "Any of the app's JWTs can then upload." }),
      check("upload.enableXSignature", "Accept X-Signature", { hint: "A permanent password for its path." }),
    ],
  },
  {
    title: "Scopes",
    about: "What decides API access, besides scope files.",
    fields: [
      select("profile", "Built-in profile", profiles),
      check("legacyMode", "Decide by legacy rules", { hint: "In place of scopes.", wide: true }),
      check("migrationReporting", "Report disagreements", { hint: "Run both scopes and legacy rules.", wide: true }),
    ],
  },
  {
    title: "CORS",
    about: "Cross-origin access to the app's own API or files.",
    fields: [
      lines("cors.allowedOrigins", "Allowed origins", { placeholder: "https://example.org" }),
      lines("cors.allowedMethods", "Allowed methods"),
      lines("cors.allowedHeaders", "Allowed headers"),
      lines("cors.exposedHeaders", "Exposed headers"),
      duration("cors.preflightMaxAge", "Preflight cache time", { signed: true, hint: "Negative sends no header." }),
      check("cors.supportCredentials", "Allow cookies", { hint: "Not with the origin *.", wide: true }),
    ],
  },
  { title: "Scheduled rotation", about: "A key with no period is rotated only by hand.", fields: [rotations()] },
];
