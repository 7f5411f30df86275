package drill

import (
	"sync"
	"testing"

	v1 "github.com/hallpass/hallpass/gen/hallpass/v1"
)

// Rush makes n checks at the same moment. It returns which were allowed, and
// how many failed. A refusal must be for the reason that nothing is left.
func Rush(tb testing.TB, n int, check func(i int) (Decided, error)) (allowed []int, failed int) {
	var mu sync.Mutex
	var group sync.WaitGroup
	start := make(chan struct{})
	for i := range n {
		group.Go(func() {
			<-start
			res, err := check(i)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case err != nil:
				failed++
			case res.GetDecision().GetAllowed():
				allowed = append(allowed, i)
			case res.GetDecision().GetReason() != v1.Reason_REASON_USED_UP:
				tb.Errorf("check %d was refused: %v", i, res.GetDecision())
			}
		})
	}
	close(start)
	group.Wait()
	return allowed, failed
}
