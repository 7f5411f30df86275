# Traefik v3 dynamic configuration that guards an application with signed URLs.
# Unlike the other examples, this one is not run by the tests.
http:
  routers:
    images:
      rule: PathPrefix(`/images/`)
      middlewares: [hallpass-key, hallpass-images, hallpass-forget-key]
      service: application

  middlewares:
    hallpass-key:
      headers:
        customRequestHeaders:
          Hallpass-Key: YOUR_VERIFIER_KEY

    hallpass-images:
      forwardAuth:
        address: http://127.0.0.1:8474/gate/default/url/images
        # Traefik then writes the X-Forwarded headers itself.
        trustForwardHeader: false
        # Hallpass-Size must stay off this list: only the visitor could have set it.
        authRequestHeaders: [Hallpass-Key, Authorization, Content-Type, Origin, Referer]
        authResponseHeaders: [Hallpass-Subject, Hallpass-Scopes, Hallpass-Content-Type]

    # Keeps the key from the application.
    hallpass-forget-key:
      headers:
        customRequestHeaders:
          Hallpass-Key: ""

  services:
    application:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:9000
