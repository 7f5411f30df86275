package token_test

import (
	"testing"

	"github.com/hallpass/hallpass/internal/token"
)

func BenchmarkToken(b *testing.B) {
	for _, alg := range algorithms {
		keys, claims := []*token.Key{generated()[alg]}, typicalClaims()
		raw := must(token.Issue(keys[0], claims))
		b.Run("Issue/"+alg.String(), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(token.Issue(keys[0], claims))
			}
		})
		b.Run("Verify/"+alg.String(), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, _, r := token.Verify(keys, raw); r != nil {
					b.Fatal(r)
				}
			}
		})
	}
}
