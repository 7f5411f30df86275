package bolt

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bberrors "go.etcd.io/bbolt/errors"

	"github.com/hallpass/hallpass/store"
)

// ErrInUse means that another process has the file open.
var ErrInUse = errors.New("the store is in use by another process")

// lockWait covers a process that has just been killed and still holds its lock.
const lockWait = 500 * time.Millisecond

// Open opens the store at path, and creates it if there is none. It writes
// nothing to an existing file.
func Open(path string) (*Store, error) {
	s, err := open(path)
	switch {
	case errors.Is(err, bberrors.ErrTimeout):
		return nil, fmt.Errorf("%s: %w", path, ErrInUse)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

func open(path string) (*Store, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, err
		}
	}
	used, err := verifyFile(path)
	if err != nil {
		return nil, err
	}
	s := &Store{}
	s.used.Store(used)
	s.scanned.Store(shedAfter) // Opening visits every page.
	options := &bbolt.Options{
		Timeout:  lockWait,
		OpenFile: openExisting(&s.file),
		// Otherwise every commit writes the list of free pages, which is
		// megabytes long after a big sweep. It is rebuilt on opening instead.
		NoFreelistSync:  true,
		FreelistType:    bbolt.FreelistMapType,
		InitialMmapSize: mapSize(),
		NoStatistics:    true,
	}
	s.db, err = bbolt.Open(path, 0o600, options)
	if errors.Is(err, syscall.ENOMEM) { // address space is capped
		options.InitialMmapSize = 0
		s.db, err = bbolt.Open(path, 0o600, options)
	}
	return s, err
}

// mapSize reserves address space, because growing the map waits for every
// reader. Windows would grow the file to match, and 32 bits have none to spare.
func mapSize() int {
	if runtime.GOOS == "windows" || math.MaxInt == math.MaxInt32 {
		return 0
	}
	return min(math.MaxInt, 8<<30)
}

// openExisting stops bbolt from creating a file or filling in an empty one, and
// keeps the descriptor: on Windows and Solaris, locks belong to it.
func openExisting(keep **os.File) func(string, int, os.FileMode) (*os.File, error) {
	return func(path string, flag int, mode os.FileMode) (*os.File, error) {
		file, err := os.OpenFile(path, flag&^os.O_CREATE, mode)
		if err != nil {
			return nil, err
		}
		info, err := file.Stat()
		switch {
		case err != nil:
		case !info.Mode().IsRegular():
			err = errors.New("not a regular file")
		case info.Size() < minPageSize:
			err = fmt.Errorf("%w: the file is cut short, to %d bytes", store.ErrDamaged, info.Size())
		}
		if err != nil {
			_ = file.Close()
			return nil, err
		}
		*keep = file
		return file, nil
	}
}

// verifyFile checks the file's structure under a shared lock, and returns how
// many of its bytes are in use.
func verifyFile(path string) (int64, error) {
	var file *os.File
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: lockWait, OpenFile: openExisting(&file)})
	if err != nil {
		var system syscall.Errno
		if file == nil || errors.Is(err, bberrors.ErrTimeout) || errors.As(err, &system) {
			return 0, err
		}
		return 0, fmt.Errorf("%w: %w", store.ErrDamaged, err)
	}
	defer db.Close()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	return verify(file, info.Size())
}

// create makes the file under another name first, so that a short file at path
// is always damage and never an interrupted creation.
func create(path string) error {
	dir := filepath.Dir(path)
	temp, err := os.CreateTemp(dir, filepath.Base(path)+".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := temp.Close(); err != nil {
		return err
	}
	db, err := bbolt.Open(temp.Name(), 0o600, nil)
	if err != nil {
		return err
	}
	if err := db.Close(); err != nil {
		return err
	}
	// Unlike a rename, a link cannot replace a file that another process has just made.
	if err := os.Link(temp.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := os.Rename(temp.Name(), path); err != nil { // a file system without links
			return err
		}
	}
	return syncDir(dir)
}

func syncDir(path string) error {
	if runtime.GOOS == "windows" { // cannot flush a directory
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
