FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath \
      -ldflags "-s -w -X github.com/hallpass/hallpass/server.version=$VERSION" \
      -o /out/hallpass ./cmd/hallpass \
 && mkdir -m 700 /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/hallpass /hallpass
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
# Off loopback the server needs --tls-cert and --tls-key, or --allow-plaintext.
ENV HALLPASS_DATA=/data HALLPASS_LISTEN=:8474 PATH=/
VOLUME /data
EXPOSE 8474
ENTRYPOINT ["/hallpass"]
CMD ["serve"]
