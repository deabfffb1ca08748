package bench

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

// keep writes a run's logs under each prefix.
func (t *trial) keep(records []emulator.Record, prefixes []string) (err error) {
	if len(prefixes) == 0 {
		return nil
	}
	files := map[string][]byte{".truth": truthLog(records)}
	if t.router != nil {
		var flows string
		flows, err = t.router.Ask(context.Background(), "flows", "--json")
		files[".flows.json"], files[".router.log"] = []byte(flows), []byte(t.router.Output()+"\n")
	}
	for _, prefix := range prefixes {
		for ending, content := range files {
			err = errors.Join(err, os.WriteFile(prefix+ending, content, 0o644))
		}
	}
	return err
}

// truthLog lists every packet on the LAN and the uplink's drops, in the order in
// which they passed the router or would have. docs/lab.md describes the columns.
func truthLog(records []emulator.Record) []byte {
	var order []int
	for i, r := range records {
		if r.Hop == emulator.LAN || r.Fate != emulator.Delivered || r.Copy {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(records[a].AtRouter(), records[b].AtRouter()) })
	var origin time.Duration
	if len(order) > 0 {
		origin = records[order[0]].AtRouter()
	}
	var log bytes.Buffer
	fmt.Fprintf(&log, "# pemi-lab truth 1; time 0 is %d ns on CLOCK_MONOTONIC\n", origin)
	fmt.Fprintln(&log, "# ms hop direction protocol client:port number size id fate copy transit_ms")
	type stream struct {
		direction    emulator.Direction
		client, port int
	}
	counts, numbers := map[stream]int{}, make([]int, len(records))
	for _, i := range order {
		r, copyOf := records[i], "-"
		if r.Copy {
			numbers[i], copyOf = numbers[r.Original], "needless"
			if r.Needed {
				copyOf = "needed"
			}
		} else if r.Hop == emulator.LAN {
			key := stream{r.Direction, r.Client, int(r.Port)}
			counts[key]++
			numbers[i] = counts[key]
		}
		fmt.Fprintf(&log, "%10.3f %s %-4s %-4s %d:%-5d %5d %4d %x %-10s %-8s %.3f\n", millis(r.AtRouter()-origin),
			r.Hop, r.Direction, r.Protocol, r.Client, r.Port, numbers[i], r.Size, r.ID, r.Fate, copyOf, millis(r.Arrived-r.Sent))
	}
	return log.Bytes()
}
