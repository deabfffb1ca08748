package steer

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

type side uint8

const (
	ingress side = iota
	egress
)

// hookPoint is one side of a device.
type hookPoint struct {
	device device
	side   side
}

type hook struct {
	hookPoint
	program *ebpf.Program
}

// attachment is a program at a hook point.
type attachment interface {
	// ensure makes it this program, in one step, and puts it back if it has gone.
	ensure(*ebpf.Program) error
	detach() error
}

// hooks attaches programs by tcx, or on a kernel before 6.6 as filters of a clsact qdisc.
type hooks struct {
	routes    *netlink.Handle
	namespace string
	tcx       bool
	attached  map[hookPoint]attachment
}

// open finds out how this kernel attaches programs by attaching the TUN's.
func (k *hooks) open(routes *netlink.Handle, tun device, back *ebpf.Program) error {
	*k = hooks{routes: routes, namespace: namespace(), tcx: true, attached: map[hookPoint]attachment{}}
	first := []hook{{hookPoint{tun, ingress}, back}}
	if err := k.sync(first); !errors.Is(err, ebpf.ErrNotSupported) {
		return err
	}
	k.tcx = false
	clear(k.attached)
	return k.sync(first)
}

// inspect notes the links whose egress cannot be hooked.
func (k *hooks) inspect(h *host) error {
	if k.tcx {
		return nil
	}
	qdiscs, err := k.routes.QdiscList(nil)
	if err != nil {
		return fmt.Errorf("list the qdiscs: %w", err)
	}
	for _, qdisc := range qdiscs {
		if l := h.indexed(qdisc.Attrs().LinkIndex); l != nil && qdisc.Type() == "ingress" {
			l.noEgressHook = true
		}
	}
	return nil
}

// sync attaches what is wanted, in that order, and then detaches the rest.
func (k *hooks) sync(wanted []hook) (err error) {
	for _, w := range wanted {
		// A renamed device keeps its hooks.
		at := hookPoint{device{index: w.device.index}, w.side}
		if k.attached[at] == nil {
			k.attached[at] = &filter{routes: k.routes, at: at}
			if k.tcx {
				k.attached[at] = &tcx{namespace: k.namespace, at: at}
			}
		}
		if err := k.attached[at].ensure(w.program); err != nil {
			return fmt.Errorf("attach to %s: %w", w.device.name, err)
		}
	}
	for at, a := range k.attached {
		if !slices.ContainsFunc(wanted, func(w hook) bool { return w.device.index == at.device.index && w.side == at.side }) {
			err = errors.Join(err, a.detach())
			delete(k.attached, at)
		}
	}
	return err
}

// tcx is a link that runs before all of the device's filters, and goes with the process.
type tcx struct {
	namespace string
	at        hookPoint
	link      bpflink.Link
	program   *ebpf.Program
}

func (t *tcx) ensure(program *ebpf.Program) (err error) {
	switch holds := t.holds(); {
	case !holds && namespace() != t.namespace:
		err = errors.New("the index would name a device of another network namespace")
	case !holds:
		_ = t.detach()
		t.link, err = bpflink.AttachTCX(bpflink.TCXOptions{
			Interface: t.at.device.index, Program: program, Anchor: bpflink.Head(),
			Attach: [...]ebpf.AttachType{ingress: ebpf.AttachTCXIngress, egress: ebpf.AttachTCXEgress}[t.at.side],
		})
	case program != t.program:
		err = t.link.Update(program)
	}
	if err == nil {
		t.program = program
	}
	return err
}

// holds is false once the device has been deleted, even if another now has its index.
func (t *tcx) holds() bool {
	if t.link == nil {
		return false
	}
	info, err := t.link.Info()
	return err == nil && int(info.TCX().Ifindex) == t.at.device.index
}

func (t *tcx) detach() error {
	link := t.link
	if t.link = nil; link == nil {
		return nil
	}
	// A child between fork and exec would keep a link alive that was only closed.
	_ = link.Detach()
	return link.Close()
}

// namespace names the calling thread's network namespace.
func namespace() string {
	name, _ := os.Readlink("/proc/thread-self/ns/net")
	return name
}
