package scenario

// The metrics from joining the router's trace with the emulator's truth.
const (
	TrueLoss         Metric = "true_loss_percent"
	InferredLoss     Metric = "inferred_loss_percent"
	VerdictRecall    Metric = "verdict_recall_percent"
	VerdictPrecision Metric = "verdict_precision_percent"
	VerdictDelay     Metric = "verdict_delay_ms"
	TrueLANRTT       Metric = "true_lan_rtt_ms"
	LANRTTErrorP50   Metric = "lan_rtt_error_p50_ms"
	LANRTTErrorP90   Metric = "lan_rtt_error_p90_ms"
	TrueWANRTT       Metric = "true_wan_rtt_ms"
	WANRTTErrorP50   Metric = "wan_rtt_error_p50_ms"
	WANRTTErrorP90   Metric = "wan_rtt_error_p90_ms"
)

// ScoreMetrics lists them in the order of a table's rows.
var ScoreMetrics = []Metric{
	TrueLoss, InferredLoss, VerdictRecall, VerdictPrecision, VerdictDelay,
	TrueLANRTT, LANRTTErrorP50, LANRTTErrorP90, TrueWANRTT, WANRTTErrorP50, WANRTTErrorP90,
}
