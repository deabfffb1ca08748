package history

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// Age is counted in days that have records, so no wrong clock can empty the file.
	maxDays = 90
	// maxBytes bounds the records of hours, and of minutes. The oldest go first.
	maxBytes = 8 << 20
	// Minutes only detail what the hours hold.
	minutesKept    = 2 * time.Hour
	maxComparisons = 100
	// lockPatience covers a save by another process.
	lockPatience = 2 * time.Second
)

var (
	formatBucket, versionKey = []byte("format"), []byte("version")

	errDamaged    = errors.New("it is damaged")
	errUnexamined = errors.New("it could not be examined")
	errNewer      = errors.New("it was written by a later release")
)

// file is the store. It is open only while in use, so it takes no memory in between.
type file struct {
	path     string
	readOnly bool
	// sound says that the file has been examined, and has shown no damage since.
	sound bool
	// unreadable is why an examination did not help. Readers get it until the next save tries again.
	unreadable error
	// mendedAt is when a damaged file was last replaced.
	mendedAt time.Time
}

func fileIn(dir string) file { return file{path: filepath.Join(dir, "history.db")} }

// A change is what one transaction writes. Its rows are of minutes.
type change struct {
	add, remove []row
	comparisons []report.Comparison
	// afterBoot says that the clock may yet be set, while minutes from before the boot still count.
	afterBoot bool
}

// use runs a transaction, mending the file first if it has to.
func (f *file) use(writable bool, work func(*bolt.Tx) error) error {
	if _, err := os.Stat(f.path); errors.Is(err, fs.ErrNotExist) {
		if f.sound, f.unreadable = true, nil; !writable {
			return nil
		}
		if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
			return err
		}
	}
	if f.unreadable != nil {
		return f.unreadable
	}
	suspect := !f.sound
	if suspect {
		if err := f.examine(); err != nil {
			f.unreadable = fmt.Errorf("%s: %w", f.path, err)
			return f.unreadable
		}
	}
	err := transact(f.path, writable, work)
	if _, named := errors.AsType[*fs.PathError](err); err != nil && !named {
		err = fmt.Errorf("%s: %w", f.path, err)
	}
	if f.sound = err == nil; suspect && !writable {
		f.unreadable = err
	}
	return err
}

// transact turns the panics and faults that damage causes in bbolt into an error.
func transact(path string, writable bool, work func(*bolt.Tx) error) (err error) {
	var opened *os.File
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w (%v)", errDamaged, cause)
			unlock(opened)
		}
	}()
	db, err := bolt.Open(path, 0o600, &bolt.Options{
		ReadOnly: !writable, Timeout: lockPatience,
		OpenFile: func(name string, flag int, mode os.FileMode) (file *os.File, err error) {
			opened, err = os.OpenFile(name, flag, mode)
			return opened, err
		},
	})
	if err != nil {
		return err
	}
	db.AllocSize = 256 << 10
	tx, err := db.Begin(writable)
	defer db.Close()
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // fails only after the commit
	if format := tx.Bucket(formatBucket); format != nil {
		if err := checkVersion(format.Get(versionKey)); err != nil {
			return err
		}
	}
	if err := work(tx); err != nil || !writable {
		return err
	}
	return tx.Commit()
}

// each passes use the sound records of a tier whose periods start in [from, to].
func (f *file) each(t tier, from, to time.Time, use func(record)) error {
	return f.use(false, func(tx *bolt.Tx) error {
		bucket := tx.Bucket(t.bucket())
		if bucket == nil {
			return nil
		}
		cursor, end := bucket.Cursor(), keyOf(to.Add(time.Second), "")
		for key, value := cursor.Seek(keyOf(from, "")); key != nil && bytes.Compare(key, end) < 0; key, value = cursor.Next() {
			r, ok := unseal(value)
			if !ok {
				return errDamaged
			}
			use(r)
		}
		return nil
	})
}

func (f *file) rows(t tier, from, to time.Time, use func(row)) error {
	return f.each(t, from, to, func(r record) { use(row{startOf(r.key), r.usage()}) })
}

// comparisons lists the newest first.
func (f *file) comparisons() ([]report.Comparison, error) {
	all := []report.Comparison{}
	err := f.each(comparisons, time.Time{}, time.Unix(1<<40, 0), func(r record) {
		var c report.Comparison
		if json.Unmarshal(r.body, &c) == nil {
			all = append(all, c)
		}
	})
	slices.Reverse(all)
	return all, err
}

// write leaves the disk alone if there is no change.
func (f *file) write(c change, now time.Time) error {
	if len(c.add)+len(c.comparisons) == 0 {
		return nil
	}
	apply := func(tx *bolt.Tx) error {
		err := prepare(tx)
		for _, r := range c.remove {
			err = cmp.Or(err, adjust(tx, r, subtract))
		}
		for _, r := range c.add {
			err = cmp.Or(err, adjust(tx, r, merge))
		}
		for _, comparison := range c.comparisons {
			body, encodeErr := json.Marshal(comparison)
			err = cmp.Or(err, encodeErr, put(tx, record{tier: comparisons, key: keyOf(comparison.Start, comparison.ID), body: body}))
		}
		return cmp.Or(err, prune(tx, now, c.afterBoot))
	}
	err := f.use(true, apply)
	if errors.Is(err, errDamaged) { // since it was examined
		err = f.use(true, apply)
	}
	return err
}

func prepare(tx *bolt.Tx) error {
	if tx.Bucket(formatBucket) != nil {
		return nil
	}
	for _, name := range [][]byte{formatBucket, minutes.bucket(), hours.bucket(), comparisons.bucket()} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	return tx.Bucket(formatBucket).Put(versionKey, checksummed([]byte(formatVersion)))
}

func put(tx *bolt.Tx, r record) error {
	bucket := tx.Bucket(r.tier.bucket())
	bucket.FillPercent = 0.9 // keys come nearly in order
	r.transaction = uint64(tx.ID())
	return bucket.Put(r.key, r.seal())
}

// adjust applies a minute's row to that minute and to its hour.
func adjust(tx *bolt.Tx, r row, apply func(*report.Usage, report.Usage)) error {
	for t, start := range map[tier]time.Time{minutes: r.start, hours: startOfHour(r.start)} {
		var usage report.Usage
		key := keyOf(start, r.ID)
		if value := tx.Bucket(t.bucket()).Get(key); value != nil {
			stored, ok := unseal(value)
			if !ok {
				return errDamaged
			}
			usage = stored.usage()
		}
		apply(&usage, r.Usage)
		if err := put(tx, record{tier: t, key: key, body: encodeUsage(usage)}); err != nil {
			return err
		}
	}
	return nil
}

func subtract(from *report.Usage, part report.Usage) {
	theirs := part.Counts()
	for i, count := range from.Counts() {
		*count -= min(*count, *theirs[i])
	}
}

// prune keeps the newest records that fit the bounds.
func prune(tx *bolt.Tx, now time.Time, afterBoot bool) error {
	var days, count int
	var day time.Time
	for t, expired := range map[tier]func(start time.Time) bool{
		minutes:     func(start time.Time) bool { return !afterBoot && now.Sub(start).Abs() > minutesKept },
		comparisons: func(time.Time) bool { count++; return count > maxComparisons },
		hours: func(start time.Time) bool {
			if day.IsZero() || start.Before(day) {
				day, days = startOfDay(start.In(now.Location())), days+1
			}
			// While the clock is behind, the oldest day is today.
			return days > maxDays && !day.Equal(startOfDay(now))
		},
	} {
		var doomed [][]byte
		bucket, size := tx.Bucket(t.bucket()), 0
		cursor := bucket.Cursor()
		for key, value := cursor.Last(); key != nil; key, value = cursor.Prev() {
			if size += len(key) + len(value); expired(startOf(key)) || size > maxBytes {
				doomed = append(doomed, key)
			}
		}
		for _, key := range doomed {
			if err := bucket.Delete(key); err != nil {
				return err
			}
		}
	}
	return nil
}

// warning says what the owner should know after a save.
func (f *file) warning(writeErr, readErr error) *report.Warning {
	switch err := cmp.Or(writeErr, readErr); {
	case errors.Is(err, errNewer):
		return &report.Warning{
			Code: "history-unsaved", Message: fmt.Sprintf("the history is not being saved: %v", err),
			Remedy: "install that release again, or move the file away",
		}
	case errors.Is(err, syscall.EIO), errors.Is(err, errUnexamined):
		return &report.Warning{
			Code: "history-unsaved", Message: fmt.Sprintf("the history is not being saved: %v", err),
			Remedy: "check the disk or SD card, and the free memory; the router keeps the history in memory and tries again",
		}
	case err != nil:
		return &report.Warning{
			Code: "history-unsaved", Message: fmt.Sprintf("the history is not being saved: %v", err),
			Remedy: "make room on that disk, make it writable, or set state_dir and add it to the unit's ReadWritePaths; the router keeps the history in memory and tries again",
		}
	case !f.mendedAt.IsZero() && time.Since(f.mendedAt) < 24*time.Hour:
		return &report.Warning{
			Code: "history-damaged", Message: fmt.Sprintf("the history was damaged; all that could be read was kept, and the old file is %s", f.path+damagedSuffix),
			Remedy: "if this happens again, check the disk or SD card",
		}
	}
	return nil
}
