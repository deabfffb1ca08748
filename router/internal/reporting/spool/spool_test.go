package spool

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestStalledReaderLosesWholeLinesAndIsToldHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, out := io.Pipe()
		var w *Writer
		w = New(out, func(n int) { fmt.Fprintf(w, "lost %d\n", n) })
		fmt.Fprintln(w, "first")
		synctest.Wait()
		line := strings.Repeat("x", 1023) + "\n"
		for range 300 {
			fmt.Fprint(w, line)
		}
		got := make(chan []byte)
		go func() { all, _ := io.ReadAll(reader); got <- all }()
		synctest.Wait()
		w.Close()
		out.Close()
		if all := string(<-got); all != "first\n"+strings.Repeat(line, 256)+"lost 44\n" {
			t.Errorf("read %d bytes, ending in %q", len(all), all[len(all)-20:])
		}
	})
}

func TestCloseGivesUpOnAStalledReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, out := io.Pipe()
		defer reader.Close()
		w, began := New(out, nil), time.Now()
		fmt.Fprintln(w, "unread")
		if w.Close(); time.Since(began) != Patience {
			t.Errorf("Close took %v", time.Since(began))
		}
	})
}
