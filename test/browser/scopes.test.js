import assert from "node:assert/strict";
import { answer, field, fill, flow, markup, press, region, row, see } from "./harness.js";
import { legacyFile, legacyName, putFile, scopeFile } from "./samples.js";

flow("add, edit and delete scope files", async ({ call, page, open }) => {
  const saved = async (name) => Buffer.from((await call("ScopeService/GetScopeFile", { name })).content, "base64");
  await open("scopes");
  await press(page, "Add file");
  await fill(page, { "File name": "site.yml", Content: "a: [" });
  await press(page, "Save");
  await see(page.getByRole("alert"), "site.yml");
  await fill(page, { Content: scopeFile(`é ${markup}`) });
  await press(page, "Check without saving");
  await see(page.getByRole("dialog"), "site.yml:10:");
  assert.deepEqual(await call("ScopeService/ListScopeFiles"), {});
  await answer(page, "Save");
  await see(region(page, "Files"), "site.yml:10:");
  await see(row(page, "reports"), `é ${markup}`);

  await press(page, "Edit site.yml");
  assert.equal(await field(page, "Content").inputValue(), scopeFile(`é ${markup}`));
  await answer(page, "Save", { Content: scopeFile("Changed") });
  await see(row(page, "reports"), "Changed");

  // A file from disk keeps its encoding and line ends.
  const buffer = Buffer.from("old.description=caf\xe9\r\nold.grants[0].api=view\r\n", "latin1");
  await press(page, "Add file");
  await field(page, "Load from disk").setInputFiles({ name: "old.cfg", mimeType: "text/plain", buffer });
  await page.waitForFunction(() => document.querySelector("textarea").value.includes("café"));
  await fill(page, { "File name": "site.yml" });
  await press(page, "Save");
  await see(page, "That file exists");
  await answer(page, "Save", { "File name": "old.cfg" });
  assert.deepEqual(await saved("old.cfg"), buffer);

  await press(page, "Delete site.yml");
  await answer(page, "Delete");
  await row(page, "reports").waitFor({ state: "detached" });
});

flow("would it be allowed?", async ({ call, page, open }) => {
  await putFile(call, "site.yml", scopeFile("Reports"));
  const { token } = await call("TokenService/IssueToken", { scopes: ["reports"] });
  await open("authorize");
  await page.getByText("More about the node").click();
  await fill(page, {
    API: "graphql.Query",
    Token: token,
    "Node path": "/a",
    Workspace: "live",
    "User's permissions": "read live /a",
  });
  await press(page, "Check");
  await see(region(page, "Result"), "site.yml:6");
  await see(region(page, "Result"), /^Allowed$/);
  await fill(page, { API: "view" });
  await press(page, "Check");
  await see(region(page, "Result"), "Refused: not granted");
  await see(region(page, "Result"), /^reports: /);
});

flow("the migration report lists disagreements, and can be cleared", async ({ call, page, open }) => {
  await open("migration");
  await see(page, "Reporting is off");
  await putFile(call, legacyName, legacyFile);
  await call("AppService/UpdateApp", { settings: { migrationReporting: true }, updateMask: "migrationReporting" });
  await call("ScopeService/Authorize", { api: "view.html", node: { path: `/${markup}`, workspace: "live" } });
  await open("migration");
  await see(row(page, markup), "legacy only");
  await press(page, "Clear report");
  await answer(page, "Clear");
  await see(page, "No disagreements");
});
