package score

import (
	"encoding/hex"
	"encoding/json"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

// line holds the fields of a trace's record that a score needs, by their documented names.
type line struct {
	Type      string        `json:"type"`
	Time      time.Duration `json:"t_ns"`
	Flow      uint64        `json:"flow"`
	Direction string        `json:"dir"`
	ID        hexID         `json:"id"`
	Seq       uint64        `json:"seq"`
	LANRTT    time.Duration `json:"lan_rtt_ns"`
	WANRTT    time.Duration `json:"wan_rtt_ns"`
}

type hexID emulator.ID

func (id hexID) MarshalJSON() ([]byte, error) { return json.Marshal(hex.EncodeToString(id[:])) }

func (id *hexID) UnmarshalText(text []byte) error {
	decoded, err := hex.DecodeString(string(text))
	copy(id[:], decoded)
	return err
}
