package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const uplinkRTT = 50 * time.Millisecond

// newEmulatedNetwork has the paper's uplink, and its LAN as changed by shape.
func newEmulatedNetwork(t *testing.T, profile string, shape func(*emulator.Link)) *network {
	lan := emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6}
	shape(&lan)
	n := newNetwork(t, testbed.Options{LAN: &lan, WAN: &emulator.Link{RTT: uplinkRTT, Rate: 10e6}, Seed: 1})
	n.router = n.Up(t, testbed.RouterOptions{Profile: profile})
	return n
}

func withLoss(lan *emulator.Link) { lan.Loss = 0.02 }

// lastHop is the emulator's truth about the UDP sent to the clients.
type lastHop struct {
	packets, lost, copies, needed int
	bytes, copiedBytes            int
	// early is the needed copies that left before the server could have sent its own.
	early int
	// oldestCopy is the longest time from a packet to its copy.
	oldestCopy time.Duration
}

func (n *network) lastHop() (h lastHop) {
	records := n.Emulator.Records()
	for _, r := range records {
		switch {
		case r.Hop != emulator.LAN || r.Direction != emulator.Down || r.Protocol != emulator.UDP:
		case r.Copy:
			h.copies++
			h.copiedBytes += r.Size
			h.oldestCopy = max(h.oldestCopy, r.Sent-records[r.Original].Sent)
			if r.Needed {
				h.needed++
			}
			if r.Needed && r.Sent-records[r.Original].Sent < uplinkRTT {
				h.early++
			}
		default:
			h.packets++
			h.bytes += r.Size
			if r.Fate != emulator.Delivered {
				h.lost++
			}
		}
	}
	return h
}

func TestLostPacketsAreRepaired(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newEmulatedNetwork(t, "auto", withLoss)
		// Copies sent blindly, within the budget, would repair a tenth.
		n.eventually("a download has had a third of its losses repaired in time", func() bool {
			before := n.lastHop()
			n.download(n.Client, ipv6, 700_000)
			h := n.lastHop()
			return h.early-before.early >= max(5, (h.lost-before.lost)/3)
		})
		if h := n.lastHop(); h.copiedBytes > h.bytes/10 || n.status().Counters.Held == 0 {
			t.Errorf("%+v, want a tenth copied at most, and replies held meanwhile", h)
		}
		n.eventually("the router counts as many copies as the link carried", func() bool {
			return n.status().Counters.Copies == n.lastHop().copies
		})
	})
}

func TestObservingSendsNothingOfItsOwn(t *testing.T) {
	t.Parallel()
	n := newEmulatedNetwork(t, "observe", withLoss)
	n.eventually("three packets have been lost", func() bool {
		n.download(n.Client, false, 200_000)
		return n.lastHop().lost >= 3
	})
	for _, r := range n.Emulator.Records() {
		if r.Copy || r.Protocol == emulator.ICMP {
			t.Fatalf("the link carried %+v", r)
		}
	}
}

func TestProbesAreAnsweredAndGoNoFurther(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newEmulatedNetwork(t, "paper", func(*emulator.Link) {})
		icmp, request, reply := byFamily[byte](ipv6, unix.IPPROTO_ICMP, unix.IPPROTO_ICMPV6), byFamily[byte](ipv6, 8, 128), byFamily[byte](ipv6, 0, 129)
		answersSeen := n.addChain("answers", atPrerouting,
			ruleOf(ifMeta(expr.MetaKeyL4PROTO, []byte{icmp}), ifField(expr.PayloadBaseTransportHeader, 0, []byte{reply}), thenCount))
		n.eventually("the router has had three answers", func() bool {
			n.download(n.Client, ipv6, 300_000)
			return n.status().Counters.Echoes >= 3
		})
		for _, r := range n.Emulator.Records() {
			if r.Protocol == emulator.ICMP && r.Hop == emulator.WAN {
				t.Fatalf("the uplink carried %+v", r)
			}
		}
		if got := answersSeen.counted(); got != 0 {
			t.Errorf("the host saw %d answers to our probes", got)
		}

		var ping net.Conn
		noError(t, n.Router.Do(func() (err error) {
			ping, err = net.Dial(byFamily(ipv6, "ip4:1", "ip6:58"), n.Client.Addr(ipv6).String())
			return err
		}))
		defer ping.Close()
		_, err := ping.Write([]byte{request, 0, 0xf7, 0xff, 0, 0, 0, 0}) // identifier 0 is never ours
		noError(t, err)
		n.eventually("the host's own ping is answered", func() bool { return answersSeen.counted() == 1 })
	})
}

func TestResumesFromSuspendWithoutStaleCopies(t *testing.T) {
	t.Parallel()
	n := newEmulatedNetwork(t, "auto", withLoss)
	server, client := n.serveQUIC(false), openUDP(t, n.Client, n.Client.IPv4, 0)
	go func() {
		_, _ = peers.Fetch(t.Context(), client.UDPConn, server, n.identity, peers.Work{Download: 1_500_000})
	}()
	n.eventually("the download is under way", func() bool { return n.lastHop().packets > 200 })
	n.freeze()
	for _, name := range []string{lanName, wanName} {
		link := linkOf(t, n.Router, name)
		noError(t, n.Router.Netlink.LinkSetDown(link))
		noError(t, n.Router.Netlink.LinkSetUp(link))
	}
	const asleep = steer.Lease + steer.RenewEvery
	time.Sleep(asleep)
	noError(t, n.router.Signal(syscall.SIGCONT))
	// The bounce cleared the NAT's entry, and a receiver may have nothing to say
	// that would make a new one.
	client.send(server, []byte("still here"))
	before := n.lastHop().needed
	n.eventually("repairs have resumed", func() bool {
		n.download(n.Client, false, 300_000)
		return n.lastHop().needed > before
	})
	if age := n.lastHop().oldestCopy; age >= asleep {
		t.Errorf("a packet was copied after %v", age)
	}
}

func TestDeadRadioDrawsFewCopiesAndLittleMemory(t *testing.T) {
	t.Parallel()
	n := newEmulatedNetwork(t, "auto", withLoss)
	server := openUDP(t, n.Server, n.Server.IPv4, 0)
	service, err := peers.Serve(server.UDPConn, n.identity)
	noError(t, err)
	defer service.Close()
	client := openUDP(t, n.Client, n.Client.IPv4, 0)
	go func() {
		_, _ = peers.Fetch(t.Context(), client.UDPConn, server.addr, n.identity, peers.Work{Download: 1e9})
	}()
	n.eventually("the download is being repaired", func() bool { return n.lastHop().needed > 0 })

	// The client goes deaf, and the link stays up.
	noError(t, n.Client.Netlink.AddrDel(linkOf(t, n.Client, testbed.HostInterface),
		&netlink.Addr{IPNet: ipNet(netip.PrefixFrom(n.Client.IPv4, testbed.LAN4.Bits()))}))
	before := n.lastHop()
	// A real sender would soon give up, so this one is made to go on.
	const more = 1500
	behindNAT := netip.AddrPortFrom(n.uplinkAddr(false), client.addr.Port())
	for i := range more {
		payload := numbered(1200, i)
		binary.BigEndian.PutUint32(payload, 0x40<<24|uint32(i))
		server.send(behindNAT, payload)
		time.Sleep(time.Millisecond)
	}
	n.eventually("they have reached the radio", func() bool { return n.lastHop().packets >= before.packets+more/2 })
	if copies := n.lastHop().copies - before.copies; copies > more/30 {
		t.Errorf("%d unanswered packets drew %d copies", more, copies)
	}
	if buffered := n.status().BufferedBytes; buffered > more*2048 {
		t.Errorf("one flow has %d bytes buffered", buffered)
	}
}

// A stall taken for loss would spend the whole allowance, a tenth.
func TestStallsAreNotTakenForLoss(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{Seed: 1, WAN: &emulator.Link{RTT: uplinkRTT, Rate: 10e6}, LAN: &emulator.Link{
		RTT: 2 * time.Millisecond, Rate: 100e6,
		Aggregation: emulator.Aggregation{MaxWait: 3 * time.Millisecond, Batch: 1500 * time.Microsecond},
		Stalls:      emulator.Stalls{Every: 400 * time.Millisecond, Min: 20 * time.Millisecond, Max: 250 * time.Millisecond},
	}}).up()
	n.download(n.Client, false, 4_000_000)
	if h, watched := n.lastHop(), n.status().Counters.PacketsDown; watched < h.packets/2 || h.copies > h.packets/20 {
		t.Errorf("the router watched %d packets of %+v", watched, h)
	}
}

// It runs alone: on a starved host the emulated uplink has no steady rate to find.
func TestHelpedFlowGivesWayOnAFullUplink(t *testing.T) {
	n := newNetwork(t, testbed.Options{
		Clients: 2, Seed: 1,
		LAN: &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: 0.01}, WAN: &emulator.Link{RTT: uplinkRTT, Rate: 4e6},
	})
	n.router = n.Up(t, testbed.RouterOptions{Config: fmt.Sprintf("clients.%q = \"off\"\n", n.Clients[1].IPv4)})
	download := func(client *testbed.Host) (stop func()) {
		server, socket := n.serveQUIC(false), openUDP(t, client, client.IPv4, 0)
		ctx, stop := context.WithTimeout(t.Context(), 2*time.Minute)
		go func() { _, _ = peers.Fetch(ctx, socket.UDPConn, server, n.identity, peers.Work{Download: 1e8}) }()
		return stop
	}
	await := func(reason string) {
		n.eventually("the helped flow's reason is "+reason, func() bool {
			var answer struct{ Flows []struct{ Reason string } }
			n.ask("flows", &answer)
			return slices.ContainsFunc(answer.Flows, func(f struct{ Reason string }) bool { return f.Reason == reason })
		})
	}
	defer download(n.Client)()
	await("helping")
	stopRival := download(n.Clients[1])
	await("congested")
	stopRival()
	await("helping")
}

func TestStarvedRouterLeavesACleanLinkToTheKernel(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	n.router = n.Up(t, testbed.RouterOptions{})
	forwarded := n.addChain("all", atForward, ruleOf(ifUDP, thenCount))
	// This is how a CPU quota of a tenth feels to a process.
	var quota sync.WaitGroup
	defer quota.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	quota.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			_ = n.router.Signal(syscall.SIGSTOP)
			time.Sleep(90 * time.Millisecond)
			_ = n.router.Signal(syscall.SIGCONT)
		}
	})
	n.download(n.Client, false, 30_000_000)
	if crossed, all := n.crossed(), forwarded.counted(); crossed == 0 || crossed > all/2 {
		t.Errorf("%d of %d packets went through the starved router, want some but most in the kernel", crossed, all)
	}
}
