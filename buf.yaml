version: v2
modules:
  - path: proto
  - path: internal/record
lint:
  use: [STANDARD, COMMENTS]
breaking:
  use: [FILE]
