package speed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// setup is what forwards on a bare network.
type setup struct {
	kernelAlone bool
	// config is the router's.
	config string
}

var (
	kernelAlone = setup{kernelAlone: true}
	byDefault   = setup{}
	allWatched  = setup{config: "datapath.bypass = false\n"}
	noOffload   = setup{config: allWatched.config + "datapath.offload = false\n"}
)

// rig is a setup that runs.
type rig struct {
	*testbed.Testbed
	// router is nil if the kernel forwards alone.
	router *testbed.Router
}

// in builds a fresh network, so that no run inherits another's state.
func (o *Options) in(ctx context.Context, s setup, work func(*rig) error) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	r := &rig{}
	if r.Testbed, err = testbed.New(testbed.Options{}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	if !s.kernelAlone {
		if r.router, err = r.StartRouter(testbed.RouterOptions{Binary: o.Router, Config: s.config}); err != nil {
			return err
		}
		r.router.Renice(peers.Nice)
	}
	return work(r)
}

// inTurns takes one value from each setup in every round, so that a machine
// whose speed drifts affects all alike. It returns each setup's values.
func (o *Options) inTurns(ctx context.Context, setups []setup, take func(r *rig, setup int) (float64, error)) ([][]float64, error) {
	values := make([][]float64, len(setups))
	for round := range o.Rounds {
		for turn := range setups {
			i := (round + turn) % len(setups)
			err := o.in(ctx, setups[i], func(r *rig) error {
				value, err := take(r, i)
				values[i] = append(values[i], value)
				return err
			})
			if err != nil {
				return nil, err
			}
		}
	}
	return values, nil
}

// status is the part of `pemi-router status --json` that is of use here.
type status struct {
	Flows         int `json:"flows"`
	BufferedBytes int `json:"buffered_bytes"`
	Counters      struct {
		Forwarded   uint64            `json:"forwarded"`
		PacketsDown uint64            `json:"packets_down"`
		BytesDown   uint64            `json:"bytes_down"`
		Events      map[string]uint64 `json:"events"`
	} `json:"counters"`
}

func (r *rig) status(ctx context.Context) (s status, err error) {
	if r.router == nil {
		return s, nil
	}
	printed, err := r.router.Ask(ctx, "status", "--json")
	if err != nil {
		return s, err
	}
	err = json.Unmarshal([]byte(printed), &s)
	return s, err
}

// cpuTime is what the router's threads have used, in user space and the kernel.
func (r *rig) cpuTime() (total time.Duration, err error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", r.router.PID()))
	for _, path := range threads {
		text, _ := os.ReadFile(path) // a thread may have ended
		first, _, _ := strings.Cut(string(text), " ")
		nanoseconds, _ := strconv.ParseInt(first, 10, 64)
		total += time.Duration(nanoseconds)
	}
	if total == 0 {
		return 0, errors.New("/proc shows no CPU time for the router")
	}
	return total, nil
}

// cpuDuring returns the router's CPU time over a piece of work.
func (r *rig) cpuDuring(work func() error) (time.Duration, error) {
	before, err := r.cpuTime()
	if err = errors.Join(err, work()); err != nil {
		return 0, err
	}
	after, err := r.cpuTime()
	return after - before, err
}

// peakMegabytes is the most memory that the router has had resident.
func (r *rig) peakMegabytes() (float64, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.router.PID()))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), "VmHWM:")
	var kibibytes float64
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024 / 1e6, err
}
