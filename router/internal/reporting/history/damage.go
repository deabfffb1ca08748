package history

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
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
	examinePatience = 30 * time.Second
	damagedSuffix   = ".damaged"
)

func init() {
	path := os.Getenv(examineVariable)
	if path == "" {
		return
	}
	go func() {
		for memory := new(runtime.MemStats); memory.HeapInuse+memory.StackInuse < examineMemory; runtime.ReadMemStats(memory) {
			time.Sleep(10 * time.Millisecond)
		}
		os.Exit(1)
	}()
	err := transact(path, false, checkWhole)
	_, refused := errors.AsType[*os.PathError](err)
	if err == nil || refused || errors.Is(err, errNewer) || errors.Is(err, bolterrors.ErrTimeout) {
		os.Exit(0) // whatever is wrong, it is not damage, and the router will meet it too
	}
	os.Exit(1)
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
	if _, failed := errors.AsType[*exec.ExitError](cmd.Run()); !failed {
		if cmd.ProcessState == nil {
			return errors.New("no process could be started to examine it")
		}
		return nil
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

// mend replaces the file with one that has every record that can still be read. The
// old one is kept beside it, and is not touched until the new one is safe.
func (f *file) mend() error {
	content, err := os.ReadFile(f.path)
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
