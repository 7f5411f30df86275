version: v2
plugins:
  - local: .tools/bin/protoc-gen-go
    out: .
    opt: module=github.com/hallpass/hallpass
  - local: .tools/bin/protoc-gen-connect-go
    out: .
    opt: [module=github.com/hallpass/hallpass, simple]
