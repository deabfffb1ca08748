// What the programs share with each other and with Go. All times are CLOCK_MONOTONIC
// in nanoseconds. No struct has hidden padding, which would differ on 32-bit hosts.
#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct address {
	__u32 bits; // 32 or 128
	__u8 bytes[16];
};

struct prefix {
	__u32 length; // counts the 32 bits of address.bits too
	struct address address;
};

// A place says what the addresses of a prefix are to us.
struct place {
	__u32 lan;     // the interface that they are clients of, or 0
	__u8 inside;   // they are never the far end of a flow
	__u8 excluded; // their packets are only counted
	__u8 own;      // the host has them
	__u8 unused;
};

struct flow {
	struct address client, remote;
	__be16 client_port, remote_port;
	__u32 protocol;
};

struct bypass {
	__u64 until;
	__u64 quic;
};

// An envelope is what a packet loses in the TUN.
struct envelope {
	__u8 macs[12]; // destination and source
	__u32 ethernet;
	__u32 ifindex, mark, priority, unused;
};

struct pin {
	__u64 seen;
	struct envelope envelope;
};

struct bytes {
	__u64 tcp, udp, quic, other;
};

struct count {
	struct bytes up, down;
	__u64 segments;
	// These tell when to take a sample of the client's ACKs.
	__u64 next_sample;
	__u32 last_ack, last_window, duplicates, unused;
	// mac is the client's as this processor last saw it, so that only a change is written to receivers.
	__u32 mac[2];
};

// A stream is the sequence numbers of a TCP download that have passed without a gap.
struct stream {
	__be16 client_port, remote_port;
	__u32 since, next;
};

#define STREAMS 4096

#define MAP(name, kind, key_type, value_type, entries, flags) \
	struct {                                              \
		__uint(type, BPF_MAP_TYPE_##kind);            \
		__type(key, key_type);                        \
		__type(value, value_type);                    \
		__uint(max_entries, entries);                 \
		__uint(map_flags, flags);                     \
	} name SEC(".maps")

// Go writes these.
// After the lease comes the last of the times in lossy, which spares most packets that look-up.
MAP(lease, ARRAY, __u32, __u64, 2, 0);
// The kernel empties a DEVMAP's slot as the device goes, which is when the process dies.
MAP(tun, DEVMAP, __u32, __u32, 1, 0);
MAP(places, LPM_TRIE, struct prefix, struct place, 65536, BPF_F_NO_PREALLOC);
MAP(bypassed, LRU_HASH, struct flow, struct bypass, 32768, 0);
MAP(shed, LRU_HASH, struct address, __u64, 4096, 0);
MAP(lossy, LRU_HASH, struct address, __u64, 4096, 0);

// The programs write these. The TUN holds far fewer packets than a map holds pins, so
// none is evicted while it is needed.
MAP(senders, LRU_HASH, struct address, struct pin, 16384, 0);
MAP(receivers, LRU_HASH, struct address, struct pin, 16384, 0);
MAP(marks, LRU_HASH, struct flow, struct pin, 16384, 0);
// A connection takes the slot of its client's port from whichever had it.
MAP(streams, ARRAY, __u32, struct stream, STREAMS, 0);
// A count for each processor needs no atomics, which 32-bit Arm's compiler lacks.
MAP(counts, LRU_PERCPU_HASH, struct address, struct count, 4096, 0);
