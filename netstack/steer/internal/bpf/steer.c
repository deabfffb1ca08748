//go:build ignore

// The programs that take packets into the TUN and put them back. They only steer and
// count: every decision is made in Go. docs/steering.md has the whole picture.

#include <linux/pkt_cls.h>

#include "packet.h"

// NEXT leaves a packet to the host's own filters, under tcx and clsact alike.
#define NEXT TC_ACT_UNSPEC
#define MILLISECOND 1000000ULL
// A pin must outlast the longest stay of a packet with the router.
#define PIN_LIFE (5000 * MILLISECOND)
#define SAMPLE_EVERY (20 * MILLISECOND)
// The kernel gives no link header to a single packet of 16 KiB.
#define LARGEST_PACKET 15000
// No retransmission is further behind than this.
#define LARGEST_WINDOW (1 << 26)

// Set at each load. The programs of a LAN's edge are loaded for that LAN.
volatile const __u16 echo_id;
// returned is the tc_index of a packet that has been through the TUN. Unlike a mark
// it means nothing to the host, and it survives a shaper's detour through an ifb.
volatile const __u16 returned;
volatile const __u32 lan;
volatile const __u16 lan_mac[ETH_ALEN / 2];
volatile const __u8 ethernet, probe_wan, sample_tcp;

static const __u32 zero, any_lossy = 1;

INLINE __u64 now(void) { return bpf_ktime_get_coarse_ns(); }
INLINE int lasts(const __u64 *until) { return until && *until && now() < *until; }
INLINE int is_lossy(const struct address *client)
{
	return lasts(bpf_map_lookup_elem(&lease, &any_lossy)) && lasts(bpf_map_lookup_elem(&lossy, client));
}
INLINE int is_fresh(const struct pin *pin) { return pin && now() < pin->seen + PIN_LIFE; }

INLINE struct place place_of(const struct address *address)
{
	struct prefix key = {32 + address->bits, *address};
	struct place *place = bpf_map_lookup_elem(&places, &key);
	return place ? *place : (struct place){};
}

INLINE int same(const struct envelope *a, const struct envelope *b)
{
	const __u32 *x = (const __u32 *)a, *y = (const __u32 *)b;
	__u32 differences = 0;
#pragma unroll
	for (unsigned i = 0; i < sizeof *a / 4; i++)
		differences |= x[i] ^ y[i];
	return !differences;
}

// claim pins an envelope under a key. The first to claim a key keeps it while it sends, and
// packets of any other stay in the kernel, so none can be given back another's envelope.
INLINE int claim(void *pins, const void *key, const struct pin *wanted)
{
	struct pin *pin = bpf_map_lookup_elem(pins, key);
	if (pin && same(&pin->envelope, &wanted->envelope)) {
		pin->seen = wanted->seen;
		return 1;
	}
	if (is_fresh(pin))
		return 0;
	if (pin)
		bpf_map_delete_elem(pins, key);
	return !bpf_map_update_elem(pins, key, wanted, BPF_NOEXIST);
}

INLINE int pin_downstream(struct __sk_buff *skb, const struct flow *flow, const struct pin *link)
{
	// The lowest priorities only echo the DSCP.
	struct pin mark = {link->seen, {.mark = skb->mark, .priority = skb->priority > 15 ? skb->priority : 0}};
	if (mark.envelope.mark || mark.envelope.priority ? !claim(&marks, flow, &mark) :
							     is_fresh(bpf_map_lookup_elem(&marks, flow)))
		return 0;
	// The host knows best where a client is, so its latest word stands.
	struct pin *pin = bpf_map_lookup_elem(&receivers, &flow->client);
	return (pin && same(&pin->envelope, &link->envelope)) || !bpf_map_update_elem(&receivers, &flow->client, link, BPF_ANY);
}

// is_ours reads a frame's addresses, and reports whether the host routes it for this LAN. It is
// not so for a frame of a VLAN or macvlan on the interface, or one that is only bridged.
INLINE int is_ours(struct __sk_buff *skb, enum direction d, struct envelope *envelope)
{
	if (!ethernet)
		return 1;
	const struct {
		__u16 dst[3], src[3];
	} *macs;
	if (skb->vlan_present || !POINT_AT(macs, skb, 0))
		return 0;
	__builtin_memcpy(envelope->macs, macs, sizeof *macs);
	const __u16 *own = d == UPSTREAM ? macs->dst : macs->src;
	return own[0] == lan_mac[0] && own[1] == lan_mac[1] && own[2] == lan_mac[2];
}

// count_of returns NULL for an address that is no client's.
INLINE struct count *count_of(const struct address *client)
{
	struct count *count = bpf_map_lookup_elem(&counts, client);
	if (count || place_of(client).lan != lan)
		return count;
	struct count none = {};
	bpf_map_update_elem(&counts, client, &none, BPF_NOEXIST);
	return bpf_map_lookup_elem(&counts, client);
}

// note_holder lets Go tell whose address this is, even if none of its packets is diverted.
INLINE void note_holder(const struct address *client, const struct pin *link, struct count *count)
{
	const __u32 *macs = (const __u32 *)link->envelope.macs;
	if (count->mac[0] == macs[0] && count->mac[1] == macs[1])
		return;
	count->mac[0] = macs[0];
	count->mac[1] = macs[1];
	bpf_map_update_elem(&receivers, client, link, BPF_ANY);
}

// is_sample reports a pure ACK that shows a gap, now and then.
INLINE int is_sample(struct __sk_buff *skb, const struct packet *p, const struct tcphdr *tcp, struct count *count)
{
	if (!sample_tcp || p->size != tcp->doff * 4 || !tcp->ack || tcp->syn || tcp->fin || tcp->rst)
		return 0;
	const int duplicate = tcp->ack_seq == count->last_ack && tcp->window == count->last_window;
	count->duplicates = duplicate ? count->duplicates + 1 : 0;
	count->last_ack = tcp->ack_seq;
	count->last_window = tcp->window;
	if (count->duplicates < 2 && !has_sack(skb, p->transport + sizeof *tcp, p->transport + p->size))
		return 0;
	if (lasts(&count->next_sample))
		return 0;
	count->next_sample = now() + SAMPLE_EVERY;
	return 1;
}

// follow_stream lets Go tell later whether a gap that a client shows was there when the data passed.
INLINE void follow_stream(const struct packet *p, const struct tcphdr *tcp)
{
	const __u32 slot = bpf_ntohs(p->flow.client_port) % STREAMS, seq = bpf_ntohl(tcp->seq), end = seq + p->size - tcp->doff * 4;
	struct stream *s = bpf_map_lookup_elem(&streams, &slot);
	if (!s)
		return;
	if (s->client_port != p->flow.client_port || s->remote_port != p->flow.remote_port || s->next - seq > LARGEST_WINDOW)
		*s = (struct stream){p->flow.client_port, p->flow.remote_port, seq, end};
	else if ((__s32)(end - s->next) > 0)
		s->next = end;
}

// tally counts a packet, and reports whether Go wants to see its kind. Most
// traffic goes no further than this.
INLINE int tally(struct __sk_buff *skb, enum direction d, struct packet *p, struct count *count)
{
	struct bytes *bytes = d == UPSTREAM ? &count->up : &count->down;
	const __u32 size = skb->len - (ethernet ? ETH_HLEN : 0);
	const int has_ports = read_ports(skb, d, p);
	struct bypass *bypass;
	const struct tcphdr *tcp;
	switch (p->flow.protocol) {
	case IPPROTO_UDP:
		bypass = bpf_map_lookup_elem(&bypassed, &p->flow);
		if (!bypass || !lasts(&bypass->until)) {
			bytes->udp += size;
			return has_ports;
		}
		if (bypass->quic)
			bytes->quic += size;
		else
			bytes->udp += size;
		return 0;
	case IPPROTO_TCP:
		bytes->tcp += size;
		if (!has_ports || !POINT_AT(tcp, skb, p->transport))
			return 0;
		if (d == DOWNSTREAM && p->size != tcp->doff * 4) {
			count->segments += skb->gso_segs ?: 1;
			follow_stream(p, tcp);
		}
		if (!is_lossy(&p->flow.client) && !(d == UPSTREAM && is_sample(skb, p, tcp, count)))
			return 0;
		bypass = bpf_map_lookup_elem(&bypassed, &p->flow);
		return !bypass || !lasts(&bypass->until);
	}
	bytes->other += size;
	return 0;
}

INLINE int may_divert(struct __sk_buff *skb, const struct flow *flow)
{
	if (!lasts(bpf_map_lookup_elem(&lease, &zero)) || lasts(bpf_map_lookup_elem(&shed, &flow->client)) ||
	    (skb->gso_size ?: skb->len) > LARGEST_PACKET)
		return 0;
	const struct place client = place_of(&flow->client);
	return client.lan == lan && !client.excluded && !place_of(&flow->remote).inside;
}

INLINE int into_tun(struct __sk_buff *skb)
{
	const __u32 *ifindex = bpf_map_lookup_elem(&tun, &zero);
	// A kernel without traffic control has no tc_index, and the packet would circle for ever.
	volatile __u32 *tc_index = &skb->tc_index;
	const __u32 before = *tc_index;
	*tc_index = returned;
	const int recognised = *tc_index == returned;
	*tc_index = before;
	return ifindex && recognised ? bpf_redirect(*ifindex, 0) : NEXT;
}

INLINE int edge(struct __sk_buff *skb, enum direction d)
{
	struct pin link = {.envelope = {.ethernet = ethernet, .ifindex = skb->ifindex}};
	struct packet p = {};
	if (skb->tc_index == returned || !is_ours(skb, d, &link.envelope) || !read_ip(skb, ethernet ? ETH_HLEN : 0, d, &p))
		return NEXT;
	struct count *count = count_of(&p.flow.client);
	if (!count)
		return NEXT;
	if (ethernet && d == DOWNSTREAM)
		note_holder(&p.flow.client, &link, count);
	// A probe of a client is sent from our address, and one of a far end from the client's.
	if (is_echo_reply(skb, &p, echo_id) && (d == UPSTREAM ? place_of(&p.flow.remote).own : probe_wan))
		return into_tun(skb);
	if (!tally(skb, d, &p, count) || !may_divert(skb, &p.flow))
		return NEXT;
	link.seen = now();
	if (d == DOWNSTREAM)
		return pin_downstream(skb, &p.flow, &link) ? into_tun(skb) : NEXT;
	link.envelope.mark = skb->mark;
	return claim(&senders, &p.flow.client, &link) ? into_tun(skb) : NEXT;
}

// pemi_up runs at a LAN port's ingress, before the host has seen the packet.
SEC("tc") int pemi_up(struct __sk_buff *skb) { return edge(skb, UPSTREAM); }

// pemi_down runs at a LAN's egress, after the host has done with the packet.
SEC("tc") int pemi_down(struct __sk_buff *skb) { return edge(skb, DOWNSTREAM); }

INLINE int put_back(struct __sk_buff *skb, const struct envelope *link, __u64 flags)
{
	skb->tc_index = returned;
	if (link->ethernet) {
		struct ethhdr header = {.h_proto = skb->protocol};
		__builtin_memcpy(&header, link->macs, sizeof link->macs);
		if (bpf_skb_change_head(skb, sizeof header, 0) || bpf_skb_store_bytes(skb, 0, &header, sizeof header, 0))
			return TC_ACT_SHOT;
	}
	return bpf_redirect(link->ifindex, flags);
}

// pemi_back runs at the TUN's ingress. Nothing may reach the host as coming from
// there, where its firewall would not know it.
SEC("tc") int pemi_back(struct __sk_buff *skb)
{
	struct packet p = {};
	if (!read_ip(skb, 0, DOWNSTREAM, &p))
		return TC_ACT_SHOT;
	// Upstream is tried first, since a packet that is wrongly taken for it still meets the firewall.
	const struct pin *pin = bpf_map_lookup_elem(&senders, &p.flow.remote);
	if (is_fresh(pin) || (pin && place_of(&p.flow.remote).lan)) {
		skb->mark = pin->envelope.mark;
		return put_back(skb, &pin->envelope, BPF_F_INGRESS);
	}
	if (read_ports(skb, DOWNSTREAM, &p) && is_fresh(pin = bpf_map_lookup_elem(&marks, &p.flow))) {
		skb->mark = pin->envelope.mark;
		skb->priority = pin->envelope.priority;
	}
	pin = bpf_map_lookup_elem(&receivers, &p.flow.client);
	return pin ? put_back(skb, &pin->envelope, 0) : TC_ACT_SHOT;
}

char LICENSE[] SEC("license") = "MIT";
