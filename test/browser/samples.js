// Scope files for the tests.

export const scopeFile = (description) => `reports:
  description: ${JSON.stringify(description)}
  metadata:
    visible: true
  grants:
    - api: graphql
internal:
  grants:
    - api: jcrestapi
      nodes: none
`;

export const legacyFile = "permission.views.api=view\n";
export const legacyName = "org.jahia.modules.api.permissions-site.cfg";

export const putFile = (call, name, text) =>
  call("ScopeService/PutScopeFile", { name, content: Buffer.from(text).toString("base64") });
