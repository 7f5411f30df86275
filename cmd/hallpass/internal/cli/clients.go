package cli

import (
	"connectrpc.com/connect"

	api "github.com/hallpass/hallpass/gen/hallpass/v1/hallpassv1connect"
)

// clients holds a client for each service. They are usable before flags are
// parsed, because [remote] finds the server at the first call.
type clients struct {
	apiKeyClient     api.ApiKeyServiceClient
	appClient        api.AppServiceClient
	auditClient      api.AuditServiceClient
	callerClient     api.CallerServiceClient
	imageClient      api.ImageServiceClient
	inspectClient    api.InspectServiceClient
	keyClient        api.KeyServiceClient
	linkClient       api.LinkServiceClient
	policyClient     api.PolicyServiceClient
	revocationClient api.RevocationServiceClient
	scopeClient      api.ScopeServiceClient
	systemClient     api.SystemServiceClient
	tokenClient      api.TokenServiceClient
	uploadClient     api.UploadServiceClient
	urlClient        api.UrlServiceClient
}

func newClients(r *remote) clients {
	const base = "http://hallpass.invalid" // remote.Do replaces it.
	opts := connect.WithInterceptors(connect.UnaryInterceptorFunc(r.withTimeout))
	return clients{
		apiKeyClient:     api.NewApiKeyServiceClient(r, base, opts),
		appClient:        api.NewAppServiceClient(r, base, opts),
		auditClient:      api.NewAuditServiceClient(r, base, opts),
		callerClient:     api.NewCallerServiceClient(r, base, opts),
		imageClient:      api.NewImageServiceClient(r, base, opts),
		inspectClient:    api.NewInspectServiceClient(r, base, opts),
		keyClient:        api.NewKeyServiceClient(r, base, opts),
		linkClient:       api.NewLinkServiceClient(r, base, opts),
		policyClient:     api.NewPolicyServiceClient(r, base, opts),
		revocationClient: api.NewRevocationServiceClient(r, base, opts),
		scopeClient:      api.NewScopeServiceClient(r, base, opts),
		systemClient:     api.NewSystemServiceClient(r, base, opts),
		tokenClient:      api.NewTokenServiceClient(r, base, opts),
		uploadClient:     api.NewUploadServiceClient(r, base, opts),
		urlClient:        api.NewUrlServiceClient(r, base, opts),
	}
}
