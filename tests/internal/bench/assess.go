package bench

import (
	"errors"
	"math"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func (t *trial) startAssess(options testbed.RouterOptions) (err error) {
	if t.setup.Assess > 0 {
		t.assess, err = t.bed.StartAssess(options)
	}
	return err
}

func (t *trial) endAssess() error {
	if t.assess == nil {
		return nil
	}
	time.Sleep(time.Second) // for the last flow to fall silent, and be reported
	result, err := t.assess.Interrupt()
	for _, client := range result.Clients {
		if client.Address == t.bed.Client.Addr(t.setup.IPv6).String() {
			t.answer = &client.Answer
			return err
		}
	}
	return errors.Join(err, errors.New("assess did not list the client"))
}

// addTrueLoss counts what the last hop lost at random, of the data for the client,
// and holds the share that `assess` gave up to it.
func (m Metrics) addTrueLoss(records []emulator.Record, assessed float64) {
	var packets, lost float64
	for _, r := range records {
		if r.Hop == emulator.LAN && r.Direction == emulator.Down && r.Data {
			if packets++; r.Fate == emulator.Lost {
				lost++
			}
		}
	}
	m.addPercent(scenario.TrueLoss, lost, packets)
	m.addPercent(scenario.LossError, math.Abs(assessed*packets-lost), lost)
}
