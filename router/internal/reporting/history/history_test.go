package history

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// home is a recorder with a clock and devices that the test moves.
type home struct {
	*Recorder
	t       *testing.T
	dir     string
	now     time.Time
	uptime  time.Duration
	devices []report.Usage
	warning *report.Warning
}

// India's hours begin at half past those of UTC.
var noon = time.Date(2026, 3, 10, 12, 0, 0, 0, time.FixedZone("IST", 5*3600+1800))

func newHome(t *testing.T) *home {
	h := &home{t: t, dir: filepath.Join(t.TempDir(), "state"), now: noon}
	h.reboot()
	return h
}

// reboot drops what was not saved.
func (h *home) reboot() {
	h.uptime, h.devices = time.Minute, nil
	h.Recorder = New(h.dir, func() []report.Usage { return h.devices },
		func() (time.Time, time.Duration) { return h.now, h.uptime }, func(w *report.Warning) { h.warning = w })
	h.sample()
	h.save()
}

func (h *home) wait(d time.Duration) { h.now, h.uptime = h.now.Add(d), h.uptime+d }

func (h *home) download(device int, bytes uint64) {
	for len(h.devices) <= device {
		n := len(h.devices)
		h.devices = append(h.devices, report.Usage{ID: fmt.Sprintf("02:00:00:00:%02x:%02x", n/256, n%256), Name: fmt.Sprint("device", n)})
	}
	h.devices[device].Add(report.Totals{TCP: report.Volume{Down: bytes}, Observed: 1000, Lost: uint64(device), Repairs: 1, AirMicros: 5})
	h.sample()
}

func (h *home) span(name string) report.Span { return h.History(name).Spans[name] }

func (h *home) want(hour, day, month uint64) {
	h.t.Helper()
	if a, b, c := h.span(report.Hour).Down(), h.span(report.Day).Down(), h.span(report.Month).Down(); a != hour || b != day || c != month {
		h.t.Errorf("the hour, day and month have %d, %d and %d bytes, want %d, %d and %d", a, b, c, hour, day, month)
	}
}

func (h *home) wantWarning(code, cause string) {
	h.t.Helper()
	if got := fmt.Sprint(h.warning); (h.warning == nil) != (code == "") || code != "" && (h.warning.Code != code || !strings.Contains(got, cause)) {
		h.t.Errorf("the warning is %v, want %q for %q", got, code, cause)
	}
}

func (h *home) content() []byte {
	content, err := os.ReadFile(h.file.path)
	noError(h.t, err)
	return content
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSpansAreTheSameBeforeASaveAfterItAndAfterAReboot(t *testing.T) {
	h := newHome(t)
	h.download(0, 1000)
	h.wait(3*24*time.Hour - 13*time.Hour) // 23:00
	h.download(0, 100)
	h.wait(70 * time.Minute)
	h.download(0, 10)
	h.download(1, 1)
	h.AddComparison(report.Comparison{ID: "a", Start: h.now, Ratio: 4})
	for _, step := range []func(){func() {}, h.save, h.reboot} {
		step()
		h.want(11, 111, 1111)
		if today, _ := h.Today(); today.Down() != 11 || today.From.Hour() != 0 || len(today.Devices) != 2 {
			t.Errorf("today is %+v", today)
		}
		day := h.History(report.Day)
		devices := day.Spans[report.Day].Devices
		if devices[0].Name != "device1" || len(devices[1].Periods) != 2 || devices[1].Periods[0].Start.Format("15:04") != "23:00" {
			t.Errorf("want the lossy device first, and periods by local time: %+v", devices)
		}
		if len(day.Comparisons) != 1 || day.Comparisons[0].Ratio != 4 {
			t.Errorf("the comparisons are %+v", day.Comparisons)
		}
	}
	if read, err := Read(h.dir, report.Month, h.now); err != nil || read.Spans[report.Month].Down() != 1111 {
		t.Errorf("without a router: %+v, %v", read, err)
	}
}

func TestDeviceThatWasForgottenCountsAgainFromZero(t *testing.T) {
	h := newHome(t)
	h.download(0, 100)
	h.devices = nil
	h.download(0, 30)
	h.devices = nil
	h.sample()
	h.download(0, 500)
	if _, total := h.Today(); total.Down() != 630 {
		t.Errorf("%d bytes since the start", total.Down())
	}
}

func TestLiveSpanIsTheLastFiveMinutes(t *testing.T) {
	h := newHome(t)
	for range 400 {
		h.wait(time.Second)
		h.download(0, 10)
	}
	live := h.span(report.Live)
	if seconds := live.To.Sub(live.From).Seconds(); seconds < 295 || seconds > 300 || live.Down() != 10*uint64(seconds) || live.Periods[7].Down() != 50 {
		t.Errorf("%d bytes in %v s and %d periods", live.Down(), seconds, len(live.Periods))
	}
}

func TestStopLosesNothingAPowerCutUnderFiveMinutesAndIdlingWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, began := t.TempDir(), time.Now()
		const busy = 21*time.Minute + 3*time.Second
		bytesBy := func() uint64 { return uint64(min(time.Since(began), busy).Seconds()) }
		start := func() (stop func()) {
			before := bytesBy()
			r := New(dir, func() []report.Usage {
				return []report.Usage{{ID: "a", Totals: report.Totals{QUIC: report.Volume{Down: bytesBy() - before}}}}
			}, func() (time.Time, time.Duration) { return time.Now(), time.Since(began) }, func(*report.Warning) {})
			ctx, cancel := context.WithCancel(t.Context())
			done := make(chan struct{})
			go func() { r.Run(ctx); close(done) }()
			return func() { cancel(); <-done }
		}
		stored := func() (bytes uint64, writes int) {
			synctest.Wait()
			f := fileIn(dir)
			f.sound = true
			noError(t, f.rows(hours, began, time.Now(), func(r row) { bytes += r.Down() }))
			noError(t, f.use(false, func(tx *bolt.Tx) error { writes = tx.ID() - 1; return nil }))
			return bytes, writes
		}
		stop := start()
		for time.Since(began) < 20*time.Minute {
			time.Sleep(7 * time.Second)
			if bytes, _ := stored(); bytesBy()-bytes > 300 {
				t.Fatalf("%d s are not on the disk", bytesBy()-bytes)
			}
		}
		stop()
		if bytes, writes := stored(); bytes != bytesBy() || writes > 6 {
			t.Errorf("%d of %d bytes were stored, in %d writes", bytes, bytesBy(), writes)
		}
		defer start()()
		time.Sleep(time.Hour)
		if bytes, writes := stored(); bytes != bytesBy() || writes > 7 {
			t.Errorf("%d of %d bytes, in %d writes, after an idle hour", bytes, bytesBy(), writes)
		}
	})
}

func TestClockThatIsSetAfterBootMovesTheNewRecordsAndKeepsTheOld(t *testing.T) {
	for name, wrong := range map[string]time.Time{
		"1970": time.Unix(100, 0), "the last shutdown": noon.Add(time.Minute), "a week behind": noon.AddDate(0, 0, -7), "far ahead": noon.AddDate(70, 0, 0),
	} {
		t.Run(name, func(t *testing.T) {
			h := newHome(t)
			h.download(0, 1000)
			h.save()
			h.now = wrong.In(noon.Location())
			h.reboot()
			h.download(0, 10)
			h.wait(saveEvery)
			h.save()
			h.download(0, 1)
			h.now = noon.Add(20 * time.Hour)
			h.sample()
			h.save()
			h.reboot()
			h.want(11, 1011, 1011)
			if today, _ := h.Today(); today.Down() != 11 {
				t.Errorf("today has %d bytes", today.Down())
			}
		})
	}
}

func TestAgeAndSizeAreBounded(t *testing.T) {
	h := newHome(t)
	for range maxDays + 10 {
		h.wait(24 * time.Hour)
		h.download(0, 1)
		h.AddComparison(report.Comparison{Start: h.now})
		h.AddComparison(report.Comparison{Start: h.now.Add(time.Second)})
		if h.now.Day()%10 == 0 {
			h.save()
		}
	}
	h.save()
	count := func(t tier) (n int) {
		noError(h.t, h.file.each(t, time.Time{}, h.now.Add(time.Minute), func(record) { n++ }))
		return n
	}
	if count(hours) != maxDays || count(minutes) != 1 || count(comparisons) != maxComparisons {
		t.Errorf("%d hours, %d minutes and %d comparisons", count(hours), count(minutes), count(comparisons))
	}

	for i := range 2 * maxDevices {
		h.devices = append(h.devices, report.Usage{ID: fmt.Sprint("forged", i), Name: strings.Repeat("n", 300)})
	}
	for range 30 {
		h.wait(time.Hour)
		for i := range h.devices {
			h.devices[i].TCP.Down++
		}
		h.sample()
		h.save()
	}
	if hour := h.span(report.Hour); count(hours) > maxBytes/maxName || len(h.content()) > 32<<20 || len(hour.Devices) != maxDevices+1 || hour.Down() != uint64(len(h.devices)) {
		t.Errorf("a file of %d bytes, and %d bytes of %d devices in the hour", len(h.content()), hour.Down(), len(hour.Devices))
	}
}

// onSmallDisk moves the home to a file system of its own.
func (h *home) onSmallDisk() (remount func(flags uintptr)) {
	noError(h.t, os.MkdirAll(h.dir, 0o700))
	if err := unix.Mount("tmpfs", h.dir, "tmpfs", 0, "size=1m"); err != nil {
		h.t.Skip("mounting needs root:", err)
	}
	h.t.Cleanup(func() { noError(h.t, unix.Unmount(h.dir, unix.MNT_DETACH)) })
	return func(flags uintptr) { noError(h.t, unix.Mount("", h.dir, "", unix.MS_REMOUNT|flags, "")) }
}

func TestDiskThatRefusesLosesNothing(t *testing.T) {
	for _, cause := range []string{"no space", "read-only"} {
		for _, before := range []uint64{0, 1000} {
			h := newHome(t)
			remount, filler := h.onSmallDisk(), filepath.Join(h.dir, "filler")
			if before > 0 {
				h.download(0, before)
				h.save()
			}
			if cause == "read-only" {
				remount(unix.MS_RDONLY)
			} else if os.WriteFile(filler, make([]byte, 2<<20), 0o600) == nil {
				t.Fatal("the disk is not full")
			}
			h.reboot()
			for range 3 * 60 {
				h.wait(time.Minute)
				for device := range 3 {
					h.download(device, 1)
				}
				if h.uptime%time.Hour == 0 {
					h.save()
				}
			}
			h.wantWarning("history-unsaved", cause)
			h.want(180, before+540, before+540)
			if len(h.entries) > 3*70 {
				t.Errorf("%d entries wait", len(h.entries))
			}
			remount(0)
			_ = os.Remove(filler)
			h.save()
			if h.warning != nil && h.warning.Code == "history-unsaved" {
				t.Error(h.warning)
			}
			h.reboot()
			h.want(180, before+540, before+540)
		}
	}
}

// filled returns a home with ten days of ten devices: 2,400 bytes in all.
func filled(t *testing.T) *home {
	h := newHome(t)
	for hour := range 240 {
		h.wait(time.Hour)
		for device := range 10 {
			h.download(device, 1)
		}
		if hour%60 == 59 {
			h.save()
		}
	}
	return h
}

func TestDamagedFileIsKeptAndWhatCanBeReadLivesOn(t *testing.T) {
	whole := filled(t)
	page := os.Getpagesize()
	noise := func(b []byte) { _, _ = rand.NewChaCha8([32]byte{1}).Read(b) }
	var root int
	var anHour []byte
	noError(t, whole.file.use(false, func(tx *bolt.Tx) error {
		bucket := tx.Bucket(hours.bucket())
		root, anHour = int(bucket.Root()), bytes.Clone(bucket.Get(keyOf(whole.now.Add(-100*time.Hour), whole.devices[7].ID)))
		return nil
	}))
	// Where bbolt puts a value, and which old copies it leaves, differs from run to run.
	flip := func(value []byte, at int, bit byte) func([]byte) []byte {
		flipped := bytes.Clone(value)
		flipped[at] ^= bit
		return func(b []byte) []byte { return bytes.ReplaceAll(b, value, flipped) }
	}
	version := append(bytes.Clone(versionKey), checksummed([]byte(formatVersion))...)
	for name, c := range map[string]struct {
		damage func([]byte) []byte
		least  uint64
	}{
		"both headers":  {func(b []byte) []byte { clear(b[:2*page]); return b }, 2400},
		"the tree root": {func(b []byte) []byte { noise(b[root*page:][:page]); return b }, 2400},
		"a page that points at itself": {func(b []byte) []byte {
			binary.NativeEndian.PutUint64(b[root*page+16+8:], uint64(root))
			return b
		}, 2400},
		"one bit":             {flip(anHour, len(anHour)-6, 4), 2399},
		"the format's number": {flip(version, len(versionKey), 2), 2400},
		"the format's key":    {flip(version, 0, 2), 2400},
		"cut off":             {func(b []byte) []byte { return b[:len(bytes.TrimRight(b, "\x00"))/2] }, 800},
		"noise":               {func(b []byte) []byte { noise(b); return b }, 0},
	} {
		for _, running := range []bool{false, true} {
			if running && strings.Contains(name, "itself") {
				continue // only a start examines a file that shows no fault
			}
			t.Run(fmt.Sprint(name, ", running: ", running), func(t *testing.T) {
				h, damaged := newHome(t), c.damage(whole.content())
				h.wait(whole.now.Sub(h.now))
				noError(t, os.MkdirAll(h.dir, 0o700))
				noError(t, os.WriteFile(h.file.path, damaged, 0o600))
				if _, err := Read(h.dir, report.Month, h.now); err == nil || !bytes.Equal(h.content(), damaged) {
					t.Errorf("reading it without a router gave %v, or changed it", err)
				}
				if !running {
					h.reboot()
					if kept, _ := os.ReadFile(h.file.path + damagedSuffix); !bytes.Equal(kept, damaged) {
						t.Error("the damaged file was not kept")
					}
				}
				h.download(0, 1e6)
				h.save()
				if got := h.span(report.Month).Down() - 1e6; got < c.least || got > 2400 {
					t.Errorf("%d of 2400 bytes are left, want %d", got, c.least)
				}
				h.save()
				h.wantWarning("history-damaged", damagedSuffix)
			})
		}
	}
}

func TestFileOfALaterReleaseIsLeftAlone(t *testing.T) {
	h := newHome(t)
	h.download(0, 1)
	h.save()
	noError(t, h.file.use(true, func(tx *bolt.Tx) error { return tx.Bucket(formatBucket).Put(versionKey, checksummed([]byte("2"))) }))
	before := h.content()
	h.reboot()
	h.download(0, 5)
	h.save()
	h.wantWarning("history-unsaved", "later release")
	if h.want(5, 5, 5); !bytes.Equal(h.content(), before) {
		t.Error("the file was changed")
	}
	if problem := h.History(report.Day).Problem; !strings.Contains(problem, "later release") {
		t.Errorf("the history's problem is %q", problem)
	}
	noError(t, os.WriteFile(h.file.path, []byte("an examination would mend this"), 0o600))
	if h.History(report.Day); !h.file.mendedAt.IsZero() {
		t.Error("a reader had the file examined again")
	}
	if h.save(); h.History(report.Day).Problem != "" {
		t.Error("a save did not try again")
	}
}

func TestWrongClockAtBootKeepsTheMinutesAndTodayAgreesWithTheDay(t *testing.T) {
	for _, off := range []time.Duration{-3 * time.Hour, 3 * time.Hour} {
		h := newHome(t)
		h.download(0, 1000)
		h.save()
		h.now = noon.Add(off)
		h.reboot()
		h.download(0, 10)
		h.save()
		if today, _ := h.Today(); today.Totals != h.span(report.Day).Totals {
			t.Errorf("%v off, today has %d bytes and the day %d", off, today.Down(), h.span(report.Day).Down())
		}
		h.now = noon.Add(5 * time.Minute)
		h.sample()
		h.save()
		h.want(1010, 1010, 1010)
	}
}

// badSector cannot be read from 8 KiB to 12 KiB.
type badSector struct{ *bytes.Reader }

func (b badSector) ReadAt(p []byte, at int64) (int, error) {
	if at < 12<<10 && at+int64(len(p)) > 8<<10 {
		return 0, &os.PathError{Op: "read", Err: unix.EIO}
	}
	return b.Reader.ReadAt(p, at)
}

func TestUnreadableSectorCostsOnlyItself(t *testing.T) {
	want := bytes.Repeat([]byte{1}, 20_000)
	got, err := readable(badSector{bytes.NewReader(want)})
	if clear(want[8<<10 : 12<<10]); err != nil || !bytes.Equal(got, want) {
		t.Errorf("read %d bytes, and %v", len(got), err)
	}
}

func TestKilledExaminerHasFoundNoDamage(t *testing.T) {
	if damaged, err := finding(exec.Command("sh", "-c", "kill -KILL $$")); damaged || err == nil {
		t.Errorf("damaged = %v, with %v", damaged, err)
	}
}

func TestDeviceWithTwoMACAddressesHasOneHistory(t *testing.T) {
	h := newHome(t)
	h.download(2, 100)
	h.download(1, 10)
	h.wait(time.Hour)
	h.download(0, 1)
	h.download(1, 10)
	own := h.History(report.Day).Only(h.devices[0].ID, h.devices[1].ID).Spans[report.Day]
	if own.Down() != 21 || len(own.Devices) != 2 || len(own.Periods) != 2 || own.Periods[1].Down() != 11 || *own.Periods[1].LossShare != 0.0005 {
		t.Errorf("got %+v", own)
	}
}

func FuzzSalvage(f *testing.F) {
	f.Add(record{hours, 1, keyOf(noon, "a"), encodeUsage(report.Usage{Name: "b"})}.seal())
	f.Fuzz(func(t *testing.T, content []byte) {
		for _, r := range salvage(content) {
			if r.usage(); !bytes.Contains(content, r.seal()) {
				t.Errorf("%+v is not in the file", r)
			}
		}
	})
}
