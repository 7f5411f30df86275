package formats_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/hallpass/hallpass/internal/datadir"
	"github.com/hallpass/hallpass/internal/testserver"
	"github.com/hallpass/hallpass/internal/vaulttest"
	"github.com/hallpass/hallpass/store/sealed"
)

func TestFreeze(t *testing.T) {
	folder := filepath.Join("testdata", strconv.Itoa(sealed.Version))
	if !*freeze {
		if _, err := os.Stat(folder); err != nil {
			t.Errorf("the current format has no frozen store: %v", err)
		}
		return
	}
	check(os.MkdirAll("testdata", 0o755))
	check(os.Mkdir(folder, 0o755))
	save := func(name string, content []byte) {
		if strings.HasSuffix(name, ".gz") {
			var packed bytes.Buffer
			w := gzip.NewWriter(&packed)
			must(w.Write(content))
			check(w.Close())
			content = packed.Bytes()
		}
		check(os.WriteFile(filepath.Join(folder, name), content, 0o644))
	}
	s := testserver.Start(t)
	save(callsFile, must(json.MarshalIndent(populate(t, s), "", " ")))
	backup := filepath.Join(t.TempDir(), "backup")
	hallpass(t, []string{"HALLPASS_URL=" + s.URL, "HALLPASS_TOKEN=" + testserver.AdminToken}, "backup", backup)
	s.Stop()
	key := filepath.Join(s.Dir, datadir.MasterKey)
	save(backupFile, must(os.ReadFile(backup)))
	save(datadir.MasterKey, must(os.ReadFile(key)))
	save(boltFile, must(os.ReadFile(filepath.Join(s.Dir, datadir.Database))))

	// Enough commits after the copy for a checkpoint, with more of the log behind it.
	v := vaulttest.Find(t)
	m := v.Mount(t)
	hallpass(t, vaultEnv(v, m), "migrate", "--from", "bolt", "--to", "vault", "--data", s.Dir, "--master-key-file", key)
	s.Env, s.Args = vaultEnv(v, m), []string{"--store", "vault", "--master-key-file", key}
	s.Run()
	for i := range 80 {
		post(s, "RevocationService/Revoke", fmt.Appendf(nil, `{"app": "default", "id": "filler-%d"}`, i))
	}
	s.Stop()
	entries := map[string]entry{}
	var walk func(dir string)
	walk = func(dir string) {
		for _, name := range must(v.Root.Logical().List(m.Name + "/metadata/" + prefixOf(m) + dir)).Data["keys"].([]any) {
			if path := dir + name.(string); strings.HasSuffix(path, "/") {
				walk(path)
			} else {
				got := must(v.Root.KVv2(m.Name).Get(t.Context(), prefixOf(m)+path))
				entries[path] = entry{got.VersionMetadata.Version, got.Data}
			}
		}
	}
	walk("")
	save(vaultFile, must(json.Marshal(entries)))
}

// populate writes every kind of record, and returns calls whose answers depend on them for decades.
func populate(t *testing.T, s *testserver.Server) (calls []call) {
	const life = `"ttl": "2000000000s"`
	request := func(format string, args ...any) []byte {
		return fmt.Appendf(nil, `{"app": "shop", `+format+`}`, args...)
	}
	do := func(procedure, field, format string, args ...any) string {
		answer := post(s, procedure, request(format, args...))
		found := regexp.MustCompile(`"` + field + `":"([^"]*)"`).FindStringSubmatch(answer)
		if found == nil {
			t.Fatalf("%s: %s", procedure, answer)
		}
		return found[1]
	}
	expect := func(holds, procedure, format string, args ...any) {
		calls = append(calls, call{procedure, request(format, args...), holds})
	}
	inspect := func(reason, credential string) {
		expect("REASON_"+reason, "InspectService/Inspect", `"credential": %q`, credential)
	}
	post(s, "AppService/CreateApp", []byte(`{"name": "shop", "settings": {"enforcement": "ENFORCEMENT_SELECTIVE", "maxTokenTtl": "2000000000s",
		"migrationReporting": true, "upload": {"baseUrl": "https://a.example/up", "singleUse": true}}}`))
	calls = append(calls, call{"AppService/GetApp", []byte(`{"app": "shop"}`), `"singleUse":true`})

	for _, algorithm := range []string{"HS256", "ES256", "EDDSA", "RS256"} {
		do("KeyService/RotateKey", "id", `"purpose": 4, "algorithm": "ALGORITHM_%s", "immediate": true`, algorithm)
		inspect("OK", do("TokenService/IssueToken", "token", life))
	}
	for _, by := range []string{"id", "subject", "credential"} {
		text := do("TokenService/IssueToken", "token", life+`, "subject": %q`, by)
		targets := map[string]string{"id": do("InspectService/Inspect", "id", `"credential": %q`, text), "subject": by, "credential": text}
		do("RevocationService/Revoke", "kind", "%q: %q", by, targets[by])
		inspect("REVOKED", text)
	}
	for _, revoke := range []bool{false, true} {
		name := fmt.Sprint("file-", revoke)
		for _, credential := range []string{
			do("PolicyService/SignPolicy", "url", life+`, "url": "https://a.example/handle", "policy": {"path": %q}`, name),
			do("UrlService/SignUrl", "url", `"url": "/thumb/c1b110/%s.jpg"`, name),
			do("UploadService/SignUpload", "putUrl", life+`, "protocol": "UPLOAD_PROTOCOL_V3", "path": %q`, name),
			do("ApiKeyService/CreateApiKey", "token", `"owner": "alice", "name": %q, "requestId": %[1]q`, name),
			do("LinkService/DeriveLink", "token", `"owner": "alice", "object": %q`, name),
		} {
			if revoke {
				do("RevocationService/Revoke", "kind", `"credential": %q`, credential)
			}
			inspect(map[bool]string{false: "OK", true: "REVOKED"}[revoke], credential)
		}
	}
	used := do("UploadService/SignUpload", "putUrl", `"path": "used", "size": 1`)
	do("UploadService/VerifyUpload", "path", `"method": "PUT", "size": 1, "url": %q`, used)
	expect("REASON_USED_UP", "UploadService/VerifyUpload", `"method": "PUT", "size": 1, "url": %q`, used)

	redeem := fmt.Sprintf(`"object": "f", "password": "open sesame", "token": %q`,
		do("LinkService/CreateLink", "token", `"issuer": "alice", "object": "f", "maxUses": 5, "password": "open sesame"`))
	do("LinkService/RedeemLink", "issuer", "%s", redeem)
	expect(`"usesLeft":3`, "LinkService/RedeemLink", "%s", redeem)
	expect(`"hasPassword":true`, "LinkService/ListOwnerCredentials", `"owner": "alice"`)

	content := fmt.Sprintf(`"protected": true, "contentHash": %q`, strings.Repeat("ab", 20))
	hash := do("ImageService/RegisterImage", "hash", "%s", content)
	do("ImageService/PutStack", "name", `"name": "text", "protected": true`)
	expect("image is protected", "UrlService/VerifyUrl", `"url": "/thumb/%s.jpg"`, hash)
	expect("stack is protected", "UrlService/VerifyUrl", `"url": "/text/c1b110.jpg"`)
	expect(hash, "ImageService/RegisterImage", "%s", content)

	do("ScopeService/PutScopeFile", "name", `"name": "a.yml", "content": %q`, base64.StdEncoding.EncodeToString([]byte("s:\n  auto_apply:\n  - always: true\n  grants:\n  - api: shop\n")))
	do("ScopeService/Authorize", "file", `"api": "shop.before"`)
	do("ScopeService/ListDisagreements", "api", `"pageSize": 1`)
	expect("REASON_OK", "ScopeService/Authorize", `"api": "shop.after"`)
	expect("shop.before", "ScopeService/ListDisagreements", `"pageSize": 9`)

	leaked := `"purpose": 5, "secret": "bGVha2Vk", "allowWeak": true`
	do("KeyService/RevokeKey", "id", `"keyId": %q`, do("KeyService/ImportKey", "id", "%s", leaked))
	expect("failed_precondition", "KeyService/ImportKey", "%s", leaked)
	caller := post(s, "CallerService/CreateCaller", []byte(`{"name": "backend", "roles": [2], "apps": ["shop"]}`))
	inspect("OK", regexp.MustCompile(`hps_\w+`).FindString(caller))
	expect(`"callerName":"admin"`, "AuditService/ListAuditEvents", `"action": "key.revoke"`)
	return calls
}
