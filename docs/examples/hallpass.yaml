# Each setting is named as its flag is.
listen: 127.0.0.1:8474
trusted-proxies:
  - 127.0.0.1
audit-retention: 365d
log-format: json
