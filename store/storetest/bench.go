package storetest

import (
	"encoding/binary"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/hallpass/hallpass/store"
)

// Million measures a sealed store with a million records, each of 131 bytes as
// stored and under a random key. Run it with -benchtime 1x.
func Million(b *testing.B, open func() (store.Store, error)) {
	const records, commits = 1_000_000, 1000
	random := rand.New(rand.NewPCG(5, 6))
	s, err := open()
	Must(b, err)
	write := func(times, size int) (total, median time.Duration) {
		var each []time.Duration
		for range times {
			ops := make([]store.Op, size)
			for i := range ops {
				key := binary.BigEndian.AppendUint64(make([]byte, 0, 24), random.Uint64())
				ops[i] = store.Op{Table: "revoked", Key: key[:24], Value: make([]byte, 52)}
			}
			start := time.Now()
			Commit(b, s, ops...)
			took := time.Since(start)
			total, each = total+took, append(each, took)
		}
		slices.Sort(each)
		return total, each[times/2]
	}
	_, empty := write(commits, 32)
	all, _ := write(records/2500, 2500)
	_, full := write(commits, 32)
	b.ReportMetric(empty.Seconds()*1e3, "ms/commit-of-32-empty")
	b.ReportMetric(all.Seconds(), "s/write-all")
	b.ReportMetric(full.Seconds()*1e3, "ms/commit-of-32-full")
	Must(b, s.Close())
	s = nil

	before, start := heap(), time.Now()
	s, err = open()
	Must(b, err)
	defer s.Close()
	b.ReportMetric(time.Since(start).Seconds(), "s/open")
	b.ReportMetric((heap()-before)/1e6, "MB-heap")
	count := 0
	start = time.Now()
	Must(b, s.Read(func(r store.Reader) error {
		return r.Scan("revoked", store.Range{}, func(_, _ []byte) error { count++; return nil })
	}))
	b.ReportMetric(float64(time.Since(start))/float64(count), "ns/record-scanned")
	if want := records + 2*commits*32; count != want {
		b.Fatalf("%d records, want %d", count, want)
	}
}

func heap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
