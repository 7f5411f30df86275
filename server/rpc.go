package server

import (
	"cmp"
	"errors"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/hallpass/hallpass/gen/hallpass/v1/hallpassv1connect"
	"github.com/hallpass/hallpass/internal/authority"
)

// Limits on requests.
const (
	maxMessageBytes = 512 << 10
	maxBatchBytes   = 4 << 20
	// framing is room for the bytes that gRPC puts round a message.
	framing    = 16
	maxStreams = 4096
	// streamWriteTimeout cuts off a stream whose reader has stopped.
	streamWriteTimeout = 10 * time.Second
)

// Services returns the descriptors of the API's services.
func Services() []protoreflect.ServiceDescriptor {
	var services []protoreflect.ServiceDescriptor
	protoregistry.GlobalFiles.RangeFilesByPackage("hallpass.v1", func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			services = append(services, file.Services().Get(i))
		}
		return true
	})
	slices.SortFunc(services, func(a, b protoreflect.ServiceDescriptor) int { return cmp.Compare(a.Name(), b.Name()) })
	return services
}

// ServiceNames returns the full names of the API's services.
func ServiceNames() []string {
	var names []string
	for _, service := range Services() {
		names = append(names, string(service.FullName()))
	}
	return names
}

// rpcs admits each call before its body is read, and hands it to Connect.
type rpcs struct {
	authority      *authority.Authority
	routes         map[string]*route
	calls, streams *capacity
	errors         *connect.ErrorWriter
}

type route struct {
	handler  http.Handler
	streams  bool
	maxBytes int64
	meter    *meter
	turns    turns
}

func newRPCs(a *authority.Authority, calls *capacity, m *metrics, tracing []connect.Interceptor) *rpcs {
	h := &rpcs{authority: a, routes: map[string]*route{}, calls: calls, streams: &capacity{limit: maxStreams}}
	options := connect.WithHandlerOptions(
		connect.WithCodec(binaryCodec{}), connect.WithCodec(jsonCodec{"json"}), connect.WithCodec(jsonCodec{"json; charset=utf-8"}),
		// Answers are mostly signatures, which cost more to compress than to send.
		connect.WithCompressMinBytes(256<<10),
		connect.WithConditionalHandlerOptions(func(spec connect.Spec) []connect.HandlerOption {
			return []connect.HandlerOption{readAtMost(maxBytes(spec.Procedure))}
		}),
		connect.WithInterceptors(append(tracing, guard{h})...),
	)
	h.errors = connect.NewErrorWriter(options)

	services := map[string]http.Handler{}
	mount := func(path string, handler http.Handler) { services[path] = handler }
	mount(hallpassv1connect.NewApiKeyServiceHandler(a, options))
	mount(hallpassv1connect.NewAppServiceHandler(a, options))
	mount(hallpassv1connect.NewAuditServiceHandler(a, options))
	mount(hallpassv1connect.NewCallerServiceHandler(a, options))
	mount(hallpassv1connect.NewImageServiceHandler(a, options))
	mount(hallpassv1connect.NewInspectServiceHandler(a, options))
	mount(hallpassv1connect.NewKeyServiceHandler(a, options))
	mount(hallpassv1connect.NewLinkServiceHandler(a, options))
	mount(hallpassv1connect.NewPolicyServiceHandler(a, options))
	mount(hallpassv1connect.NewRevocationServiceHandler(a, options))
	mount(hallpassv1connect.NewScopeServiceHandler(a, options))
	mount(hallpassv1connect.NewSystemServiceHandler(a, options))
	mount(hallpassv1connect.NewTokenServiceHandler(a, options))
	mount(hallpassv1connect.NewUploadServiceHandler(a, options))
	mount(hallpassv1connect.NewUrlServiceHandler(a, options))

	for _, service := range Services() {
		path := "/" + string(service.FullName()) + "/"
		for i := range service.Methods().Len() {
			method := service.Methods().Get(i)
			procedure := path + string(method.Name())
			h.routes[procedure] = &route{services[path], method.IsStreamingServer(), int64(maxBytes(procedure)), m.meter(procedure), make(turns, runtime.GOMAXPROCS(0))}
		}
	}
	return h
}

func maxBytes(procedure string) int {
	if strings.Contains(procedure, "/Batch") {
		return maxBatchBytes
	}
	return maxMessageBytes
}

func (h *rpcs) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	route := h.routes[r.URL.Path]
	if route == nil {
		_ = h.errors.Write(w, r, connect.NewError(connect.CodeUnimplemented, errors.New("there is no such RPC")))
		return
	}
	refuse := func(err error) {
		route.meter.failed(connect.CodeOf(err))
		_ = h.errors.Write(w, r, err)
	}
	principal, err := h.authority.Admit(bearer(r), r.URL.Path)
	if err != nil {
		refuse(err)
		return
	}
	if r.ContentLength > route.maxBytes+framing {
		refuse(errTooLarge(route.maxBytes))
		return
	}
	held := &claim{capacity: h.calls}
	if route.streams {
		held.capacity, w = h.streams, streamWriter{w, http.NewResponseController(w)}
	}
	defer held.release()
	if !held.grow(route.weight(r)) {
		refuse(errOverloaded())
		return
	}
	if r.ContentLength < 0 || held.held > 1 {
		if err := readBody(r, route.maxBytes+framing, held); err != nil {
			refuse(err)
			return
		}
	}
	if held.held > 1 {
		turn, err := route.turns.await(r.Context(), w)
		if err != nil {
			refuse(h.authority.Public(err))
			return
		}
		defer turn.end()
		w = turn
	}
	if r.URL.Path == hallpassv1connect.SystemServiceResealProcedure {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // It takes as long as the store is large.
	}
	route.handler.ServeHTTP(w, r.WithContext(authority.WithPrincipal(r.Context(), principal)))
}

// weight charges a request for the memory that its body is known to take.
func (route *route) weight(r *http.Request) int64 {
	for _, name := range [...]string{"Content-Encoding", "Grpc-Encoding", "Connect-Content-Encoding"} {
		if encoding := r.Header[name]; len(encoding) > 0 && encoding[0] != "identity" {
			return 1 + route.maxBytes/weightBytes
		}
	}
	return 1 + r.ContentLength/weightBytes
}

func bearer(r *http.Request) string {
	scheme, key, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(key)
}

// streamWriter gives each write of a stream its own deadline, in place of the
// server's deadline for a whole response.
type streamWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w streamWriter) Write(p []byte) (int, error) {
	if err := w.control.SetWriteDeadline(time.Now().Add(streamWriteTimeout)); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(p)
}

func (w streamWriter) Flush() { _ = w.control.Flush() }
