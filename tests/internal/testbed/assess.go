package testbed

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
)

// Assess is a running `pemi-router assess --json`.
type Assess struct {
	*Router
	stdout bytes.Buffer
}

// Assessment is what it prints.
type Assessment struct {
	Ended    string
	Attached bool
	Overall  Answer
	Clients  []struct {
		Address string
		Answer
		QUICShare *float64 `json:"quic_share"`
		Flows     []struct{ Mbit float64 }
	}
}

// Answer is the verdict on one client.
type Answer struct {
	Verdict  string  `json:"verdict"`
	Reason   string  `json:"reason"`
	Speedup  float64 `json:"speedup"`
	Loss     float64 `json:"loss"`
	LossLow  float64 `json:"loss_low"`
	LossHigh float64 `json:"loss_high"`
	LossFrom string  `json:"loss_from"`
}

// LaunchAssess starts one, which lasts ten minutes unless options.Args say otherwise.
func (b *Testbed) LaunchAssess(options RouterOptions) (a *Assess, err error) {
	a = &Assess{}
	options.Profile, options.Args = "", append([]string{"--json", "--duration", "10m"}, options.Args...)
	a.Router, err = b.launch("assess", options, &a.stdout)
	return a, err
}

// StartAssess is LaunchAssess, and waits until it watches.
func (b *Testbed) StartAssess(options RouterOptions) (*Assess, error) {
	a, err := b.LaunchAssess(options)
	if err != nil {
		return nil, err
	}
	return a, a.Await(func() bool { return strings.Contains(a.Output(), "Watching") })
}

// Interrupt presses Ctrl-C, and returns the result so far.
func (a *Assess) Interrupt() (Assessment, error) {
	signalErr := a.Signal(os.Interrupt)
	result, err := a.Result()
	return result, errors.Join(signalErr, err)
}

// Result waits for the end.
func (a *Assess) Result() (result Assessment, err error) {
	if err := a.Wait(); err != nil {
		return result, err
	}
	if err := json.Unmarshal(a.stdout.Bytes(), &result); err != nil {
		return result, fmt.Errorf("assess printed %q: %w", &a.stdout, err)
	}
	return result, nil
}
