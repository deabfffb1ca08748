package bench

import (
	"fmt"
	"os"
)

// processorTime reads the whole machine's ticks. They are zero if /proc hides them.
func processorTime() (total, idle float64) {
	text, _ := os.ReadFile("/proc/stat")
	var user, nice, system, waiting, irq, softIRQ, stolen float64
	_, _ = fmt.Sscan(string(text), new(string), &user, &nice, &system, &idle, &waiting, &irq, &softIRQ, &stolen)
	return user + nice + system + idle + waiting + irq + softIRQ + stolen, idle + waiting
}
