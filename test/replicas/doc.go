// Package replicas tests three replicas of the built binary on a real OpenBao
// or Vault server, under the shipped policy, and measures them in benchmarks.
package replicas
