package emulator

import (
	"math"
	"time"
)

// Link describes one hop. The zero value is instant, unlimited and lossless.
// Down is towards the clients. Settings apply to each direction alike, unless they say otherwise.
type Link struct {
	// RTT is the round trip with empty queues.
	RTT time.Duration `json:"rtt_ns"`
	// Rate is in bits a second of IP packets. Zero is unlimited.
	Rate float64 `json:"rate_bps,omitempty"`
	// Queue is the bytes that may wait for the link; later packets are dropped.
	// Zero means what the link sends in [DefaultQueueTime].
	Queue int `json:"queue_bytes,omitempty"`
	// CoDel, if set, makes the queue fq_codel with this target. Otherwise it is drop-tail.
	CoDel time.Duration `json:"codel_ns,omitempty"`
	// Loss is the chance that a packet is lost, each on its own.
	Loss float64 `json:"loss,omitempty"`
	// Burst adds runs of losses.
	Burst Burst `json:"burst,omitzero"`
	// Recording adds a real link's losses, from a moment that the seed picks.
	Recording Recording `json:"-"`
	// CleanDown and CleanUp spare one direction all loss.
	CleanDown bool `json:"clean_down,omitempty"`
	CleanUp   bool `json:"clean_up,omitempty"`
	// LossEnds, if set, is how long after the first packet the link stops losing.
	LossEnds time.Duration `json:"loss_ends_ns,omitempty"`
	// Reorder lets packets overtake others.
	Reorder Reorder `json:"reorder,omitzero"`
	// Stations, if set, makes the link one radio channel, whose air all clients and both directions
	// share. Rate, CoDel, WiFi, Stalls, traces and Aggregation.Batch then have no effect.
	// Clients beyond the list are like its last.
	Stations []Station `json:"stations,omitempty"`
	// WiFi adds retries, and the losses that outlast them.
	WiFi WiFi `json:"wifi,omitzero"`
	// Aggregation makes the link batch packets as a radio does.
	Aggregation Aggregation `json:"aggregation,omitzero"`
	// Stalls stop the link now and then, and lose nothing.
	Stalls Stalls `json:"stalls,omitzero"`
	// DownTrace and UpTrace, where set, take the place of Rate.
	DownTrace Trace `json:"-"`
	UpTrace   Trace `json:"-"`
}

// DefaultQueueTime sizes a queue that is not given. It makes the paper's uplink
// buffer one bandwidth-delay product.
const DefaultQueueTime = 50 * time.Millisecond

// minQueue lets even a very slow link take a first flight of ten packets.
const minQueue = 10 * traceSlotBytes

// QueueLimit is the bytes that may wait for a sender of that rate.
func (l Link) QueueLimit(rate float64) int {
	switch {
	case l.Queue > 0:
		return l.Queue
	case rate > 0:
		return max(minQueue, int(rate/8*DefaultQueueTime.Seconds()))
	}
	return math.MaxInt32
}

// Lossless is the same link without its random loss.
func (l Link) Lossless() Link {
	l.Loss, l.Burst, l.WiFi.Loss, l.Recording = 0, Burst{}, 0, nil
	l.CleanDown, l.CleanUp, l.LossEnds = false, false, 0
	return l
}

// Station is a client of a shared channel.
type Station struct {
	// Rate is in bits a second, while it has the air.
	Rate float64 `json:"rate_bps"`
	// Clean spares it the link's loss.
	Clean bool `json:"clean,omitempty"`
}

func (l Link) station(client int) Station {
	if len(l.Stations) == 0 {
		return Station{}
	}
	return l.Stations[min(client, len(l.Stations)-1)]
}

// Reorder delivers a Share of the packets late, By so much.
type Reorder struct {
	Share float64       `json:"share"`
	By    time.Duration `json:"by_ns"`
}

// Burst is a Gilbert-Elliott model. The bad state loses everything, so a burst
// lasts 1/Leave steps on average.
type Burst struct {
	Enter float64 `json:"enter"`
	Leave float64 `json:"leave"`
	// Step, if set, steps the model by the clock, for both directions together.
	// Otherwise it steps once a packet, and a sender that backs off prolongs a burst.
	Step time.Duration `json:"step_ns,omitempty"`
}

// WiFi models 802.11's block acknowledgements. A frame that fails is sent again,
// and the receiver holds later ones until it has come or is given up.
type WiFi struct {
	// Retry is the chance that an attempt fails, and RetryDelay the time until the next.
	Retry      float64       `json:"retry"`
	RetryDelay time.Duration `json:"retry_delay_ns"`
	// Loss is the share of a fast flow's packets that are lost all the same.
	Loss float64 `json:"loss"`
}

// Aggregation models a radio that contends for the air and delivers in batches.
type Aggregation struct {
	// MaxWait is the longest that an idle radio waits before it sends.
	MaxWait time.Duration `json:"max_wait_ns"`
	// Batch is the longest that a received frame waits for the rest of its batch.
	Batch time.Duration `json:"batch_ns"`
}

// Stalls stop both directions for Min to Max, after Every on average.
type Stalls struct {
	Every time.Duration `json:"every_ns"`
	Min   time.Duration `json:"min_ns"`
	Max   time.Duration `json:"max_ns"`
}
