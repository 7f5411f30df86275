// Stock jose, rokka and filestack-js against the server in HALLPASS_URL. They only sign and verify here.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { createRequire } from "node:module";
import { test } from "node:test";
import * as jose from "jose";
import { Algorithm, Call, Client, KeyPurpose, Reason, Verifier } from "../dist/index.js";

const require = createRequire(import.meta.url);
const secret = "a-secret-for-tests-0123456789abcdef";
const inAnHour = new Date(Math.floor(Date.now() / 1000 + 3600) * 1000);

async function newApp(purpose) {
  const app = `ts-${randomUUID().slice(0, 8)}`;
  const client = new Client({ app });
  await client.apps.createApp({ name: app });
  if (purpose)
    await client.keys.importKey({ purpose, material: { case: "secret", value: Buffer.from(secret) } });
  return { app, client };
}

test("jose verifies our tokens from the JWKS, across rotations", async () => {
  const { app, client } = await newApp();
  const url = new URL(`/apps/${app}/jwks.json`, process.env.HALLPASS_URL);
  const jwks = jose.createRemoteJWKSet(url, { cooldownDuration: 0, timeoutDuration: 60_000 });
  const issued = new Map();
  for (const alg of ["ES256", "EdDSA", "RS256"]) {
    await client.keys.rotateKey({
      purpose: KeyPurpose.TOKEN,
      algorithm: Algorithm[alg.toUpperCase()],
      immediate: true,
    });
    issued.set(alg, (await client.tokens.issueToken({ subject: "alice", scopes: ["read"] })).token);
    for (const [signedWith, token] of issued) {
      const { payload } = await jose.jwtVerify(token, jwks, {
        audience: app,
        issuer: "hallpass",
        algorithms: [signedWith],
      });
      assert.deepEqual([payload.sub, payload.scopes], ["alice", ["read"]]);
    }
  }
});

for (const alg of ["HS384", "ES256", "EdDSA", "Ed25519", "RS256"]) {
  test(`we verify jose's ${alg} tokens`, async (t) => {
    const { app, client } = await newApp();
    const generate = async () => {
      if (alg !== "HS384") return jose.generateKeyPair(alg);
      const key = await jose.generateSecret(alg, { extractable: true });
      return { publicKey: key, privateKey: key };
    };
    const sign = ({ privateKey }) =>
      new jose.SignJWT({ aud: app, scope: "read write" })
        .setProtectedHeader({ alg, kid: "theirs" })
        .setExpirationTime("1h")
        .sign(privateKey);
    const pair = await generate();
    const value = JSON.stringify({ ...(await jose.exportJWK(pair.publicKey)), alg, kid: "theirs" });
    await client.keys.importKey({
      purpose: KeyPurpose.TOKEN,
      material: { case: "jwk", value },
      verifyOnly: true,
    });
    const verifier = await Verifier.start(client);
    t.after(() => verifier.close());
    for (const tokens of [client.tokens, verifier]) {
      const { decision, claims } = await tokens.verifyToken({ token: await sign(pair) });
      assert.deepEqual(
        [decision.allowed, decision.keyId, claims.scopes],
        [true, "theirs", ["read", "write"]],
      );
      const other = await tokens.verifyToken({ token: await sign(await generate()) });
      assert.equal(other.decision.reason, Reason.BAD_SIGNATURE);
    }
  });
}

test("rokka signs what we verify, and signs it as we do", async () => {
  const { client } = await newApp(KeyPurpose.URL);
  const { render } = require("rokka").default();
  const reason = async (url) => Reason[(await client.urls.verifyUrl({ url })).decision.reason];
  const base =
    "https://shop.example.com/dynamic/resize-width-200/c421f4e8cefe0fd3aab22832f51e85bacda0a47a.jpg";
  for (const url of [base, `${base}?v=%7B%22text%22%3A%22caf%C3%A9%22%7D`, `${base}?b=2&a=1`]) {
    for (const until of [undefined, inAnHour]) {
      const theirs = render.signUrl(url, secret, { until });
      assert.equal(await reason(theirs), "OK");
      assert.equal(await reason(theirs.replace("200", "900")), "BAD_SIGNATURE");
      assert.equal((await client.urls.signUrl({ url, expireTime: until })).url, theirs);
    }
  }
  assert.equal(await reason(render.signUrl(base, secret, { until: new Date(1e12) })), "EXPIRED");
});

test("filestack-js signs what we verify, and signs it as we do", async () => {
  const { client } = await newApp(KeyPurpose.POLICY);
  const { Filelink, getSecurity } = require("filestack-js");
  const reason = async (request) => Reason[(await client.policies.verifyPolicy(request)).decision.reason];
  const [expiry, handle] = [inAnHour.getTime() / 1000, "bfTNCigRLq0QMOrsFKzb"];

  const security = getSecurity({ expiry, call: ["read", "convert"], handle }, secret);
  assert.equal(await reason({ ...security, access: { call: Call.READ, handle } }), "OK");
  assert.equal(await reason({ ...security, access: { call: Call.REMOVE, handle } }), "CALL_NOT_ALLOWED");
  const url = new Filelink(handle).resize({ width: 100 }).security(security).toString();
  assert.equal(await reason({ url, access: { call: Call.CONVERT } }), "OK");

  // This path makes their base64 use the standard alphabet.
  const upload = getSecurity({ expiry, call: "pick", path: "/~~~~~/*", maxSize: 10 }, secret);
  assert.match(upload.policy, /\+/);
  assert.equal(await reason({ ...upload, access: { call: Call.PICK, path: "/~~~~~/a", size: 10 } }), "OK");
  assert.equal(
    await reason({ ...upload, access: { call: Call.PICK, path: "/~~~~~/a", size: 11 } }),
    "SIZE_NOT_ALLOWED",
  );

  // The order of a policy's keys is the signer's choice, so they are given ours.
  const policy = { expireTime: inAnHour, calls: [Call.READ, Call.CONVERT], handle };
  const ours = await client.policies.signPolicy({ policy });
  const decoded = JSON.parse(Buffer.from(ours.policy, "base64url"));
  assert.deepEqual(decoded, { expiry, call: ["read", "convert"], handle });
  assert.deepEqual(getSecurity(decoded, secret), { policy: ours.policy, signature: ours.signature });
});
