// Package engine infers QUIC loss on the last hop and decides how to repair it.
//
// A [Flow] is fed the visible facts of each datagram, with the time, and answers
// with [Action] values and one deadline. It has no clock, I/O or goroutine, so
// the same events always yield the same verdicts. A [Client] holds what is
// learnt about one LAN host across its flows. A client and its flows must be
// used by one goroutine at a time.
//
// Terms: the sender is the end that sends most of the data; its datagrams are
// packets, and the receiver's are replies, most of them ACKs. A flowlet is a run of packets with no
// long pause inside it. A copy is a packet sent again by us. Replies are
// encrypted, so every verdict is an estimate.
//
// This package is only the front door. A flow measures itself with internal/path,
// and leaves its decisions to one policy: internal/paper or internal/auto.
package engine
