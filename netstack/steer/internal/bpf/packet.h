// Reading a packet's headers. Without CAP_PERFMON the verifier wants even the buffers that
// a helper fills to have been initialised.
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
	// The offset of the transport header, and the size from there on.
	__u32 transport, size;
};

// read_ip reads the IP header at offset, with the addresses as they are in that direction.
INLINE int read_ip(struct __sk_buff *skb, __u32 offset, enum direction d, struct packet *p)
{
	struct address *src = d == UPSTREAM ? &p->flow.client : &p->flow.remote;
	struct address *dst = d == UPSTREAM ? &p->flow.remote : &p->flow.client;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		const __u16 fragment_bits = 0x3fff;
		struct iphdr ip = {};
		if (bpf_skb_load_bytes(skb, offset, &ip, sizeof ip) || ip.version != 4)
			return 0;
		src->bits = dst->bits = 32;
		__builtin_memcpy(src->bytes, &ip.saddr, 4);
		__builtin_memcpy(dst->bytes, &ip.daddr, 4);
		p->flow.protocol = ip.protocol;
		p->whole = ip.ihl == 5 && !(ip.frag_off & bpf_htons(fragment_bits));
		p->transport = offset + sizeof ip;
		p->size = bpf_ntohs(ip.tot_len) - sizeof ip;
		return 1;
	}
	struct ipv6hdr ip = {};
	if (skb->protocol != bpf_htons(ETH_P_IPV6) || bpf_skb_load_bytes(skb, offset, &ip, sizeof ip) || ip.version != 6)
		return 0;
	src->bits = dst->bits = 128;
	__builtin_memcpy(src->bytes, &ip.saddr, 16);
	__builtin_memcpy(dst->bytes, &ip.daddr, 16);
	p->flow.protocol = ip.nexthdr;
	p->whole = 1;
	p->transport = offset + sizeof ip;
	p->size = bpf_ntohs(ip.payload_len);
	return 1;
}

// read_ports reports whether the packet is whole UDP or TCP.
INLINE int read_ports(struct __sk_buff *skb, enum direction d, struct packet *p)
{
	__u8 ports[4] __attribute__((aligned(4))) = {};
	if (!p->whole || (p->flow.protocol != IPPROTO_UDP && p->flow.protocol != IPPROTO_TCP) ||
	    bpf_skb_load_bytes(skb, p->transport, ports, sizeof ports))
		return 0;
	__builtin_memcpy(p->flow.client_port, d == UPSTREAM ? ports : ports + 2, 2);
	__builtin_memcpy(p->flow.remote_port, d == UPSTREAM ? ports + 2 : ports, 2);
	return 1;
}

INLINE int is_echo_reply(struct __sk_buff *skb, const struct packet *p, __u16 id)
{
	const int ipv4 = p->flow.client.bits == 32;
	struct {
		__u8 type, code;
		__be16 checksum, id;
	} echo = {};
	return p->whole && p->flow.protocol == (ipv4 ? IPPROTO_ICMP : IPPROTO_ICMPV6) &&
	       !bpf_skb_load_bytes(skb, p->transport, &echo, sizeof echo) && echo.type == (ipv4 ? 0 : 129) &&
	       echo.id == bpf_htons(id);
}

// has_sack looks for the option among the first few, where every stack puts it.
INLINE int has_sack(struct __sk_buff *skb, __u32 at, __u32 end)
{
	enum { NOP = 1, SACK = 5, SHORTEST_SACK = 10 };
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
