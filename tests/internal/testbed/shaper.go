package testbed

import (
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// ShaperInterface is the ifb that [Testbed.ShapeDownloads] adds to the router.
const ShaperInterface = "ifb4wan0"

// ShapeDownloads does what SQM and wondershaper do: it redirects all that the uplink receives
// to an ifb, whose queue holds so many bytes and drains at rate, in bits a second.
func (b *Testbed) ShapeDownloads(rate float64, queue int) error {
	handle, ingress := b.Router.Netlink, netlink.MakeHandle(0xffff, 0)
	wan, err := handle.LinkByName(WANInterface)
	if err != nil {
		return err
	}
	ifb := &netlink.Ifb{LinkAttrs: netlink.LinkAttrs{Name: ShaperInterface, Flags: net.FlagUp, TxQLen: 1000}}
	if err := handle.LinkAdd(ifb); err != nil {
		return fmt.Errorf("add an ifb: %w", err)
	}
	bytesPerSecond := uint64(rate / 8)
	burst := uint32(max(1750, bytesPerSecond/1000)) // a millisecond's worth, or a full frame
	for _, qdisc := range []netlink.Qdisc{
		&netlink.Tbf{
			QdiscAttrs: netlink.QdiscAttrs{LinkIndex: ifb.Index, Parent: netlink.HANDLE_ROOT},
			Rate:       bytesPerSecond, Limit: uint32(queue), Buffer: netlink.Xmittime(bytesPerSecond, burst),
		},
		&netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: wan.Attrs().Index, Parent: netlink.HANDLE_INGRESS, Handle: ingress}},
	} {
		if err := handle.QdiscAdd(qdisc); err != nil {
			return fmt.Errorf("add the shaper's %s qdisc: %w", qdisc.Type(), err)
		}
	}
	return handle.FilterAdd(&netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: wan.Attrs().Index, Parent: ingress, Priority: 10, Protocol: unix.ETH_P_ALL},
		Actions:     []netlink.Action{netlink.NewMirredAction(ifb.Index)},
	})
}
