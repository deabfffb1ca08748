package history

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"
)

// bbolt trusts its file: pages that point at each other make it take all memory, which
// no program survives. So a file is first read whole by a copy of this program, with
// examineVariable naming it.
const (
	examineVariable = "PEMI_EXAMINE_HISTORY"
	examineMemory   = 64 << 20
	// A slow disk takes time but no work, and so is not taken for pages in a loop.
	examineWork, examinePatience = 15 * time.Second, 30 * time.Second
	damagedSuffix                = ".damaged"
)

func init() {
	path := os.Getenv(examineVariable)
	if path == "" {
		return
	}
	go func() {
		for memory := new(runtime.MemStats); memory.HeapInuse+memory.StackInuse < examineMemory && workDone() < examineWork; runtime.ReadMemStats(memory) {
			time.Sleep(10 * time.Millisecond)
		}
		os.Exit(1)
	}()
	err := transact(path, false, checkWhole)
	_, refused := errors.AsType[*os.PathError](err)
	if err == nil || refused && !errors.Is(err, unix.EIO) || errors.Is(err, errNewer) || errors.Is(err, bolterrors.ErrTimeout) {
		os.Exit(0) // whatever is wrong, it is not damage, and the router will meet it too
	}
	os.Exit(1)
}

func workDone() time.Duration {
	var used unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &used) // cannot fail
	return time.Duration(used.Utime.Nano())
}

func checkWhole(tx *bolt.Tx) error {
	if err := <-tx.Check(); err != nil {
		return err
	}
	if first, _ := tx.Cursor().First(); first == nil {
		return nil // the first save failed
	}
	if tx.Bucket(formatBucket) == nil {
		return errDamaged
	}
	for _, t := range []tier{minutes, hours, comparisons} {
		err := tx.Bucket(t.bucket()).ForEach(func(key, value []byte) error {
			if r, ok := unseal(value); !ok || !bytes.Equal(r.key, key) {
				return errDamaged
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// examine returns nil if bbolt can safely be given the file.
func (f *file) examine() error {
	ctx, cancel := context.WithTimeout(context.Background(), examinePatience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/proc/self/exe")
	cmd.Env = []string{examineVariable + "=" + f.path}
	cmd.SysProcAttr = &unix.SysProcAttr{Setpgid: true} // out of reach of Ctrl-C
	if damaged, err := finding(cmd); !damaged {
		return err
	}
	if f.readOnly {
		return fmt.Errorf("%w, and the router will mend it when it starts", errDamaged)
	}
	if err := f.mend(); err != nil {
		return fmt.Errorf("it is damaged, and cannot be mended: %w", err)
	}
	f.mendedAt = time.Now()
	return nil
}

// finding runs an examiner. One that never ran, or was killed, has found nothing.
func finding(examiner *exec.Cmd) (damaged bool, err error) {
	err = examiner.Run()
	if state := examiner.ProcessState; state != nil && state.Exited() {
		return !state.Success(), nil
	}
	return false, fmt.Errorf("%w: %w", errUnexamined, err)
}

// readable returns a file's bytes, with zeros for the blocks that the disk cannot give.
func readable(from io.ReaderAt) (content []byte, err error) {
	const block = 4096
	for {
		next := make([]byte, block)
		switch n, err := from.ReadAt(next, int64(len(content))); {
		case err == nil, errors.Is(err, unix.EIO):
			content = append(content, next...)
		case errors.Is(err, io.EOF):
			return append(content, next[:n]...), nil
		default:
			return nil, err
		}
	}
}

// mend replaces the file with one that has every record that can still be read. The
// old one is kept beside it, and is not touched until the new one is safe.
func (f *file) mend() error {
	old, err := os.Open(f.path)
	if err != nil {
		return err
	}
	defer old.Close()
	info, err := old.Stat()
	if err != nil {
		return err
	}
	content, err := readable(io.NewSectionReader(old, 0, info.Size()))
	if err != nil {
		return err
	}
	found, fresh := salvage(content), f.path+".new"
	_ = os.Remove(fresh) // left by a power cut
	defer os.Remove(fresh)
	err = transact(fresh, true, func(tx *bolt.Tx) error {
		err := prepare(tx)
		for _, key := range slices.Sorted(maps.Keys(found)) {
			err = cmp.Or(err, put(tx, found[key]))
		}
		return err
	})
	if err != nil {
		return err
	}
	_ = os.Remove(f.path + damagedSuffix) // what it held was carried over in its time
	if err := os.Link(f.path, f.path+damagedSuffix); err != nil {
		return err
	}
	return os.Rename(fresh, f.path)
}

// salvage finds the latest version of each record among a file's bytes.
func salvage(content []byte) map[string]record {
	found := map[string]record{}
	for {
		at := bytes.Index(content, []byte(magic))
		if at < 0 {
			return found
		}
		if r, ok := unseal(content[at:]); ok && slices.Contains([]tier{minutes, hours, comparisons}, r.tier) {
			if key := string(r.tier) + string(r.key); r.transaction >= found[key].transaction {
				found[key] = r
			}
		}
		content = content[at+len(magic):]
	}
}

// unlock frees a file that bbolt panicked over while opening it, and so never closed.
func unlock(opened *os.File) {
	if opened != nil {
		_ = unix.Flock(int(opened.Fd()), unix.LOCK_UN)
		_ = opened.Close()
	}
}
