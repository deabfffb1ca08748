package lan

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// The servers' ports.
const (
	DNSPort  = 53
	dhcpPort = 67
)

// PortClash binds the ports as dnsmasq will, so that the kernel judges which
// sockets clash. One on loopback, or tied to another interface, does not.
func PortClash(device string, own netip.Addr, withDNS bool) *report.Warning {
	for _, want := range []struct {
		protocol, service string
		address           netip.AddrPort
	}{
		{"udp", "DHCP", netip.AddrPortFrom(netip.IPv4Unspecified(), dhcpPort)},
		{"udp", "DNS", netip.AddrPortFrom(own, DNSPort)},
		{"tcp", "DNS", netip.AddrPortFrom(own, DNSPort)},
	} {
		// DHCP servers that each keep to their own interfaces share the port.
		if want.service == "DNS" && !withDNS || !bindRefused(want.protocol, want.address, device, want.address.Port() == dhcpPort) {
			continue
		}
		problem := &report.Warning{
			Code: "port-taken",
			Message: fmt.Sprintf("%s port %d/%s is held by %s",
				want.service, want.address.Port(), want.protocol, holders(want.protocol, want.address.Port(), own)),
			Remedy: fmt.Sprintf("stop that program, or keep it off %[1]s (for dnsmasq: bind-dynamic and except-interface=%[1]s)", device),
		}
		if want.service == "DNS" {
			problem.Remedy += fmt.Sprintf(`; to let it answer the clients, as a Pi-hole would, set dns = ["%s"] and dns_direct = true under [ap]`, own)
		}
		return problem
	}
	return nil
}

// PortTaken reports whether some socket receives what comes to address by the device.
func PortTaken(protocol string, address netip.AddrPort, device string) bool {
	return bindRefused(protocol, address, device, false)
}

func bindRefused(protocol string, address netip.AddrPort, device string, share bool) bool {
	listen := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) // the address may not be there yet
			if share {
				_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
			}
			_ = unix.BindToDevice(int(fd), device)
		})
	}}
	var socket io.Closer
	var err error
	if protocol == "tcp" {
		socket, err = listen.Listen(context.Background(), "tcp4", address.String())
	} else {
		socket, err = listen.ListenPacket(context.Background(), "udp4", address.String())
	}
	if err == nil {
		_ = socket.Close()
	}
	return errors.Is(err, syscall.EADDRINUSE)
}

// holders names the processes that have the port on every address, or on own.
func holders(protocol string, port uint16, own netip.Addr) string {
	raw := own.As4()
	locals := []string{
		fmt.Sprintf("%08X:%04X", 0, port),
		fmt.Sprintf("%032X:%04X", 0, port),
		fmt.Sprintf("%08X:%04X", binary.NativeEndian.Uint32(raw[:]), port),
	}
	var sockets []string
	for _, table := range []string{protocol, protocol + "6"} {
		const localColumn, inodeColumn = 1, 9
		content, _ := os.ReadFile("/proc/net/" + table)
		for line := range strings.Lines(string(content)) {
			if columns := strings.Fields(line); len(columns) > inodeColumn && slices.Contains(locals, columns[localColumn]) {
				sockets = append(sockets, "socket:["+columns[inodeColumn]+"]")
			}
		}
	}
	var names []string
	descriptors, _ := filepath.Glob("/proc/[0-9]*/fd/*")
	for _, descriptor := range descriptors {
		if target, _ := os.Readlink(descriptor); slices.Contains(sockets, target) {
			process := filepath.Dir(filepath.Dir(descriptor))
			command, _ := os.ReadFile(filepath.Join(process, "comm"))
			names = append(names, fmt.Sprintf("%s (process %s)", text.Plain(strings.TrimSpace(string(command))), filepath.Base(process)))
		}
	}
	if len(names) == 0 {
		return "another program, which `sudo pemi-router doctor` can name"
	}
	return strings.Join(slices.Compact(names), " and ")
}
