// The questions that the keys page asks.

import { call } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { area, check, converted, duration, onlyFor, select, text } from "../lib/fields.js";
import { toBase64, words } from "../lib/format.js";
import { toast } from "../lib/ui.js";

/** @import { Key } from "../../api.js" */
/** @import { Context } from "../lib/page.js" */

const tokenPurpose = "KEY_PURPOSE_TOKEN";

/** @param {string} unset What it means to choose none. */
const algorithm = (unset) =>
  select("algorithm", "Algorithm", [
    ["", unset],
    ...["ES256", "EdDSA", "RS256", "HS256", "HS384", "HS512"].map(
      (name) => /** @type {const} */ ([`ALGORITHM_${name.toUpperCase()}`, name]),
    ),
  ]);

/** @param {string} purpose */
const overlap = (purpose) =>
  duration("overlap", "Old key verifies for", {
    hint: `Leave empty for 24 hours${purpose === tokenPurpose ? ", or the longest token life if that is more" : ""}.`,
  });

const immediate = () =>
  check("immediate", "Sign at once", { hint: "Do not wait until cached copies of the JWKS expire.", wide: true });

/** @param {Context} context @returns {(response: { key: Key }) => unknown} */
const announce =
  ({ refresh }) =>
  ({ key }) => {
    toast(`Key ${key.id} is ${words(key.state)}.`);
    return refresh();
  };

/** @param {Context} context @param {string} purpose @param {string} label */
export function rotateKey(context, purpose, label) {
  ask({
    title: `Rotate the ${label} key`,
    text: "A new key takes over. What the old key signed works until the overlap ends. Any system that holds a copy of the old secret will need the new one.",
    fields: [overlap(purpose), ...(purpose === tokenPurpose ? [algorithm("As the active key"), immediate()] : [])],
    submit: "Rotate",
    run: (values) => call("KeyService/RotateKey", { app: context.app, purpose, ...values }),
    done: announce(context),
  });
}

/** @param {Context} context @param {string} purpose @param {string} label */
export function importKey(context, purpose, label) {
  const secret = converted(
    text("secret", "Secret", { secret: true, required: true, wide: true, hint: "Used exactly as typed." }),
    (value) => toBase64(new TextEncoder().encode(value)),
  );
  const format = select("format", "Format", [
    ["secret", "Shared secret"],
    ["pem", "PEM"],
    ["jwk", "JSON Web Key"],
  ]);
  const tokenFields = [
    format,
    algorithm("As the key implies"),
    onlyFor(format, ["secret"], secret),
    onlyFor(format, ["pem"], area("pem", "PEM key or certificate", { required: true })),
    onlyFor(format, ["jwk"], area("jwk", "JSON Web Key", { required: true })),
    text("keyId", "Key ID", { hint: "The kid of existing tokens, if they have one." }),
  ];
  ask({
    title: `Import a new ${label} key`,
    text: "The imported key takes over from the active one, unless it only verifies.",
    fields: [
      ...(purpose === tokenPurpose ? tokenFields : [secret]),
      overlap(purpose),
      check("verifyOnly", "Only verify with it", { wide: true }),
      check("allowWeak", "Accept a short secret", { hint: "Short secrets can be guessed offline.", wide: true }),
    ],
    submit: "Import",
    run: (values) => call("KeyService/ImportKey", { app: context.app, purpose, ...values, format: undefined }),
    done: announce(context),
  });
}

/** @param {Context} context @param {Key} key */
export function revokeKey({ app, refresh }, { id, state }) {
  const successor = state === "KEY_STATE_ACTIVE" ? " Another key takes its place." : "";
  ask({
    title: `Revoke key ${id}?`,
    text: `Everything that it signed stops working at once.${successor} This cannot be undone.`,
    submit: "Revoke",
    danger: true,
    run: () => call("KeyService/RevokeKey", { app, keyId: id }),
    done({ replacement }) {
      toast(`Revoked key ${id}.${replacement ? ` Key ${replacement.id} now signs.` : ""}`);
      return refresh();
    },
  });
}
