package bolt

import (
	"syscall"

	"go.etcd.io/bbolt"
)

// shed takes the file's pages out of the process, where a long scan would leave
// them counted as its memory. They stay in the system's cache, and come back
// when they are read. The open transaction keeps the map in place.
func shed(tx *bbolt.Tx) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), syscall.MADV_DONTNEED)
}
