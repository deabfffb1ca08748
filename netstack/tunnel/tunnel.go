// Package tunnel is the router's TUN device, on wireguard-go's.
//
// With offload, a burst of UDP or TCP crosses as one [Frame] and keeps its unfinished
// checksum. wireguard-go's own Read and Write would split it, sum each datagram
// twice and merge it again, so they serve only when offload is off.
//
// One goroutine reads, writes and waits. [Device.Wake] and [Device.Offload] may
// be called from any.
package tunnel

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/tun"
)

const (
	clonePath = "/dev/net/tun"
	// The TUN must never be the narrowest link.
	mtu = 65535
	// QueueLength is how many frames may wait to be read before the kernel
	// drops any.
	QueueLength = 4096
)

// Device is an open TUN. It disappears when closed, or when the process dies.
type Device struct {
	tun    tun.Device
	frames framer
	waiter
	bursts atomic.Bool
}

// framer moves frames across the descriptor without blocking.
type framer interface {
	read() (Frame, bool, error)
	write(Frame) error
}

// Open creates the device and sets it up. If the kernel cannot pass UDP bursts
// (before Linux 6.2), it goes on without them.
func Open(name string, offload bool) (*Device, error) {
	fd, err := create(name, offload)
	if err != nil {
		return nil, err
	}
	// The descriptor still blocks, which keeps it out of Go's poller: that
	// would wake a second thread for every packet.
	file := os.NewFile(uintptr(fd), clonePath)
	device, err := tun.CreateTUNFromFile(file, mtu)
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("set up %s: %w", name, err)
	}
	d := &Device{tun: device, frames: newPlainFramer(device, fd)}
	if offload {
		d.useOffload(fd)
	}
	if err := d.start(name, fd); err != nil {
		device.Close()
		return nil, fmt.Errorf("set up %s: %w", name, err)
	}
	return d, nil
}

func create(name string, offload bool) (int, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, fmt.Errorf("%q cannot name a TUN device: use at most %d bytes", name, unix.IFNAMSIZ-1)
	}
	flags := uint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if offload {
		flags |= unix.IFF_VNET_HDR
	}
	request.SetUint16(flags)
	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open %s: %w: run `modprobe tun`, or give the container that device", clonePath, err)
	}
	err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	if err == nil {
		return fd, nil
	}
	unix.Close(fd)
	switch {
	case errors.Is(err, unix.EBUSY):
		return 0, fmt.Errorf("an interface named %s exists already: remove it, or choose another name for the TUN", name)
	case errors.Is(err, unix.EPERM):
		return 0, fmt.Errorf("create %s: %w: run as root, or with CAP_NET_ADMIN", name, err)
	}
	return 0, fmt.Errorf("create %s: %w", name, err)
}

func (d *Device) useOffload(fd int) {
	const tcp = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6 | unix.TUN_F_TSO_ECN
	set := func(offloads int) bool { return unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, offloads) == nil }
	stop := func() {
		d.bursts.Store(false)
		set(tcp)
	}
	d.frames = &offloadFramer{fd: fd, refused: stop}
	d.bursts.Store(true)
	if !set(tcp | unix.TUN_F_USO4 | unix.TUN_F_USO6) {
		stop()
	}
}

func (d *Device) start(name string, fd int) error {
	// The handle stays in this thread's network namespace.
	kernel, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	link, err := kernel.LinkByName(name)
	if err != nil {
		kernel.Close()
		return err
	}
	defer func() { go d.keepUp(kernel, link) }() // which ends with the device
	// With a link-local address the kernel would talk IPv6 into the TUN. This
	// fails only where IPv6 is off.
	_ = kernel.LinkSetIP6AddrGenMode(link, nl.IN6_ADDR_GEN_MODE_NONE)
	err = errors.Join(unix.SetNonblock(fd, true), kernel.LinkSetTxQLen(link, QueueLength), kernel.LinkSetUp(link))
	if err != nil {
		return err
	}
	return d.open(fd)
}

// keepUp undoes `ip link set down`, after which diverted packets would be lost.
func (d *Device) keepUp(kernel *netlink.Handle, link netlink.Link) {
	defer kernel.Close()
	// Any change to the link is an event, but a short outage is not EventDown.
	for range d.tun.Events() {
		if now, err := kernel.LinkByIndex(link.Attrs().Index); err == nil && now.Attrs().Flags&net.FlagUp == 0 {
			_ = kernel.LinkSetUp(link) // if the device is gone, Read says so
		}
	}
}

// Offload reports whether UDP bursts cross the device whole.
func (d *Device) Offload() bool { return d.bursts.Load() }

// Read returns the next frame, if one is waiting. The frame is the caller's to
// change, until the next Read.
func (d *Device) Read() (Frame, bool, error) {
	f, ok, err := d.frames.read()
	if ok {
		d.pace.frames++
	}
	if errors.Is(err, unix.EBADFD) || errors.Is(err, os.ErrClosed) {
		err = errors.New("the TUN device was deleted")
	}
	return f, ok, err
}

// Write hands a frame to the kernel, and neither changes nor keeps it.
func (d *Device) Write(f Frame) error { return d.frames.write(f) }

// Close removes the device. No other call may be under way, but Wake.
func (d *Device) Close() error {
	return errors.Join(d.close(), unlessListenerLeft(d.tun.Close()))
}

// unlessListenerLeft excuses wireguard-go's Close, which wakes its listener through a pipe
// of which the listener may have just closed one end or both.
func unlessListenerLeft(err error) error {
	if errors.Is(err, os.ErrClosed) || errors.Is(err, unix.EPIPE) {
		return nil
	}
	return err
}
