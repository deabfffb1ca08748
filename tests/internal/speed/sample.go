package speed

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// samplePeriod is prime, so that it keeps step with no timer.
	samplePeriod = 211 * time.Microsecond
	// ringSize holds all the samples of a run, so nothing reads meanwhile.
	ringSize = 8 << 20
)

var errNoSampling = errors.New("sampling stacks needs root and perf events")

// sampleStacks interrupts every CPU at intervals while work runs. It returns the
// user-space stack of each sample that found the process running, in user space
// or in the kernel. Events on the process itself would slow its every wake-up.
func sampleStacks(pid int, work func() error) (stacks [][]uint64, err error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(pid, &allowed); err != nil {
		return nil, err
	}
	var rings [][]byte
	for cpu := 0; len(rings) < allowed.Count(); cpu++ {
		if !allowed.IsSet(cpu) {
			continue
		}
		ring, refusal := openRing(cpu)
		if refusal != nil {
			return nil, fmt.Errorf("%w: %w", errNoSampling, refusal)
		}
		defer func() { err = errors.Join(err, unix.Munmap(ring)) }()
		rings = append(rings, ring)
	}
	err = work()
	for _, ring := range rings {
		written := atomic.LoadUint64(&(*unix.PerfEventMmapPage)(unsafe.Pointer(&ring[0])).Data_head)
		stacks = appendStacks(stacks, ring[os.Getpagesize():][:min(written, ringSize)], pid)
	}
	return stacks, err
}

// openRing starts an event that lasts until its ring is unmapped.
func openRing(cpu int) ([]byte, error) {
	attr := unix.PerfEventAttr{
		Type: unix.PERF_TYPE_SOFTWARE, Config: unix.PERF_COUNT_SW_CPU_CLOCK, Sample: uint64(samplePeriod),
		Sample_type: unix.PERF_SAMPLE_TID | unix.PERF_SAMPLE_CALLCHAIN,
		Bits:        unix.PerfBitExcludeIdle | unix.PerfBitExcludeCallchainKernel,
	}
	attr.Size = uint32(unsafe.Sizeof(attr))
	fd, err := unix.PerfEventOpen(&attr, -1, cpu, -1, unix.PERF_FLAG_FD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	return unix.Mmap(fd, 0, os.Getpagesize()+ringSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

// appendStacks reads records as perf_event_open(2) lays them out: type, flags,
// size, process, thread, the stack's depth and the stack.
func appendStacks(stacks [][]uint64, records []byte, pid int) [][]uint64 {
	order := binary.NativeEndian
	for len(records) > 0 {
		record := records[:order.Uint16(records[6:])]
		records = records[len(record):]
		if order.Uint32(record) != unix.PERF_RECORD_SAMPLE || int(order.Uint32(record[8:])) != pid {
			continue
		}
		var stack []uint64
		for rest := record[24:]; len(rest) >= 8; rest = rest[8:] {
			stack = append(stack, order.Uint64(rest))
		}
		stacks = append(stacks, stack)
	}
	return stacks
}
