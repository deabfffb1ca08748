package emulator

import "time"

// Link describes one hop. The zero value is instant, unlimited and lossless.
// Down is towards the clients. All settings apply to each direction alike.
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
