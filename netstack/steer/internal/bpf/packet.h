// Reading a packet's headers.
#pragma once

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <bpf/bpf_endian.h>

#include "maps.h"

// 32-bit Arm's compiler knows no calls between BPF functions.
#define INLINE static __always_inline

enum direction { UPSTREAM, DOWNSTREAM };

struct packet {
	struct flow flow;
	// whole says that it is no fragment, and has no IPv4 options.
	int whole;
	// The offset of the transport header, and the size from there on. Older verifiers
	// remember only the values of whole registers.
	__u64 transport, size;
};

// POINT_AT aims a pointer at the header at an offset, until the next use, and is true if the
// packet has all of it. Drivers nearly always leave headers where they can be read in place.
#define POINT_AT(header, skb, offset) \
	(IN_PLACE(header, skb, offset) || (!bpf_skb_pull_data(skb, (offset) + sizeof *(header)) && IN_PLACE(header, skb, offset)))
#define IN_PLACE(header, skb, offset)                                              \
	((header) = (void *)(long)((volatile struct __sk_buff *)(skb))->data + (offset), \
	 (void *)((header) + 1) <= (void *)(long)((volatile struct __sk_buff *)(skb))->data_end)

// read_ip reads the IP header at offset, with the addresses as they are in that direction.
INLINE int read_ip(struct __sk_buff *skb, __u32 offset, enum direction d, struct packet *p)
{
	struct address *src = d == UPSTREAM ? &p->flow.client : &p->flow.remote;
	struct address *dst = d == UPSTREAM ? &p->flow.remote : &p->flow.client;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		const __u16 fragment_bits = 0x3fff;
		const struct iphdr *ip;
		if (!POINT_AT(ip, skb, offset) || ip->version != 4)
			return 0;
		src->bits = dst->bits = 32;
		__builtin_memcpy(src->bytes, &ip->saddr, 4);
		__builtin_memcpy(dst->bytes, &ip->daddr, 4);
		p->flow.protocol = ip->protocol;
		p->whole = ip->ihl == 5 && !(ip->frag_off & bpf_htons(fragment_bits));
		p->transport = offset + sizeof *ip;
		p->size = bpf_ntohs(ip->tot_len) - sizeof *ip;
		return 1;
	}
	if (skb->protocol != bpf_htons(ETH_P_IPV6))
		return 0;
	const struct ipv6hdr *ip;
	if (!POINT_AT(ip, skb, offset) || ip->version != 6)
		return 0;
	src->bits = dst->bits = 128;
	__builtin_memcpy(src->bytes, &ip->saddr, 16);
	__builtin_memcpy(dst->bytes, &ip->daddr, 16);
	p->flow.protocol = ip->nexthdr;
	p->whole = 1;
	p->transport = offset + sizeof *ip;
	p->size = bpf_ntohs(ip->payload_len);
	return 1;
}

// read_ports reports whether the packet is whole UDP or TCP.
INLINE int read_ports(struct __sk_buff *skb, enum direction d, struct packet *p)
{
	if (!p->whole || (p->flow.protocol != IPPROTO_UDP && p->flow.protocol != IPPROTO_TCP))
		return 0;
	const struct {
		__be16 src, dst;
	} *ports;
	if (!POINT_AT(ports, skb, p->transport))
		return 0;
	p->flow.client_port = d == UPSTREAM ? ports->src : ports->dst;
	p->flow.remote_port = d == UPSTREAM ? ports->dst : ports->src;
	return 1;
}

INLINE int is_echo_reply(struct __sk_buff *skb, const struct packet *p, __u16 id)
{
	const int ipv4 = p->flow.client.bits == 32;
	if (!p->whole || p->flow.protocol != (ipv4 ? IPPROTO_ICMP : IPPROTO_ICMPV6))
		return 0;
	const struct {
		__u8 type, code;
		__be16 checksum, id;
	} *echo;
	return POINT_AT(echo, skb, p->transport) && echo->type == (ipv4 ? 0 : 129) && echo->id == bpf_htons(id);
}

// has_sack looks for the option among the first few, where every stack puts it.
INLINE int has_sack(struct __sk_buff *skb, __u64 at, __u64 end)
{
	enum { NOP = 1, SACK = 5, SHORTEST_SACK = 10, TIMESTAMPS_SIZE = 12 };
	// Nearly every ACK starts with the layout of RFC 7323, Appendix A.
	const __be32 *first;
	if (at + SHORTEST_SACK <= end && POINT_AT(first, skb, at) && *first == bpf_htonl(0x0101080a))
		at += TIMESTAMPS_SIZE;
#pragma unroll
	for (int i = 0; i < 8; i++) {
		__u8 option[2] = {};
		if (at + SHORTEST_SACK > end || bpf_skb_load_bytes(skb, at, option, sizeof option))
			return 0;
		if (option[0] == SACK)
			return 1;
		if (option[0] != NOP)
			at += option[1];
		else
			at += option[1] == NOP ? 2 : 1;
	}
	return 0;
}
