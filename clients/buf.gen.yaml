# The TypeScript and Python code, for `make clients-generate`. The Go client uses gen/.
version: v2
inputs:
  - directory: proto
plugins:
  - local: clients/typescript/node_modules/.bin/protoc-gen-es
    out: clients/typescript/src/gen
    opt: [target=ts, import_extension=js]
  - local: .tools/venv/bin/protoc-gen-py
    out: clients/python/src
    opt: init_files=false
  - local: .tools/venv/bin/protoc-gen-connectrpc
    out: clients/python/src
