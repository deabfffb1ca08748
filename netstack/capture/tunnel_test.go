package capture

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

func inIPv4(protocol int, fragment string) string {
	return fmt.Sprintf("4500 05dc 0001 %s 40%02x 0000 0a000001 0a000002 ", fragment, protocol)
}

func inIPv6(next int) string { return fmt.Sprintf("60000000 05b4 %02x40 %032x %032x ", next, 1, 2) }

func toPort(port int) string { return fmt.Sprintf("c000 %04x 0600 0000 ", port) }

const whole, firstFragment, laterFragment, frameHeader = "4000", "2000", "00b9", macs + "0800"

var (
	inUDP = inIPv4(17, whole)
	inGRE = inIPv4(47, whole)
)

var tunnelCases = []struct{ name, tunnel, headers string }{
	{"from a MikroTik", "TZSP", inUDP + toPort(37008) + "01 00 0001 01" + frameHeader},
	{"with tags, on another port", "TZSP", inUDP + toPort(9999) + "01 00 0001 00 0a01c4 290205ea 01" + frameHeader},
	{"of an open radio", "TZSP", inUDP + toPort(37008) + "01 00 0012 01 0802 0000" + macs + "020000000003 1000 aaaa03000000 0800"},
	{"in fragments", "TZSP", inIPv4(17, firstFragment) + toPort(37008) + "01 00 0001 01" + frameHeader},
	{"in IPv6 fragments", "TZSP", inIPv6(44) + "11 00 0001 00000007" + toPort(37008) + "01 00 0001 01" + frameHeader},
	{"type I", "ERSPAN", inGRE + "0000 88be" + frameHeader},
	{"type II, tagged", "ERSPAN", inGRE + "1000 88be 00000009 1001 0001 00000000" + macs + "8100 0007 0800"},
	{"type III", "ERSPAN", inGRE + "1000 22eb 00000009 2001 0001 12345678 0000 0006" + frameHeader},
	{"type III with a subheader", "ERSPAN", inGRE + "1000 22eb 00000009 2001 0001 12345678 0000 0007 0c00000000000000" + frameHeader},
	{"type III of bare IP", "ERSPAN", inGRE + "1000 22eb 00000009 2001 0001 12345678 0000 0806"},
	{"plain", "GRE", inGRE + "0000 0800"},
	{"bridged, with every field", "GRE", inGRE + "b000 6558 00000000 00000001 00000002" + frameHeader},
	{"behind an IPv6 option", "GRE", inIPv6(60) + "2f 00 040104 010100 0000 0800"},
	{"in UDP", "GRE", inUDP + toPort(4754) + "0000 6558" + frameHeader},
	{"plain", "EoIP", inGRE + "2001 6400 05ea 0100" + frameHeader},
	{"plain", "VXLAN", inUDP + toPort(4789) + "08000000 00002a00" + frameHeader},
	{"on Linux's port", "VXLAN", inIPv6(17) + toPort(8472) + "08000000 00002a00" + frameHeader},
	{"inside GRE", "VXLAN", inGRE + "0000 0800" + inUDP + toPort(4789) + "08000000 00002a00" + frameHeader},
	{"with an option", "Geneve", inUDP + toPort(6081) + "0200 6558 00002a00 01020301 00000000" + frameHeader},
	{"plain", "CAPWAP", inUDP + toPort(5247) + "00100200 00000000" + frameHeader},
	{"plain", "EtherIP", inIPv4(97, whole) + "3000" + frameHeader},
	{"plain", "IP in IP", inIPv6(4)},
}

func onlyFrame(t *testing.T, ip []byte) Frame {
	t.Helper()
	frames, err := readAll(pcapFile(101, ip))
	if err != nil || len(frames) != 1 {
		t.Fatalf("got %v, %v", frames, err)
	}
	return frames[0]
}

func TestTunnelsAreOpened(t *testing.T) {
	for _, c := range tunnelCases {
		wrapped := slices.Concat(unhex(c.headers), ipv4)
		if got := onlyFrame(t, wrapped); got.Tunnel != c.tunnel || !bytes.Equal(got.IP, ipv4) {
			t.Errorf("%s %s: got %q in %q", c.tunnel, c.name, got.IP, got.Tunnel)
		}
		for n := range len(wrapped) - len(ipv4) {
			if got := onlyFrame(t, wrapped[:n]); got.IP != nil && !bytes.HasSuffix(wrapped[:n], got.IP) {
				t.Errorf("%s %s cut to %d bytes: got %q", c.tunnel, c.name, n, got.IP)
			}
		}
	}
}

func TestTunnelsThatCannotBeReadAreNamed(t *testing.T) {
	for want, headers := range map[string]string{
		"ESP":   inIPv4(50, whole),
		"GRE":   inGRE + "3001 880b 0000 0001 00000001",
		"TZSP":  inUDP + toPort(37008) + "01 00 0077 01",
		"GTP":   inUDP + toPort(2152) + "30ff 0020 00000001",
		"sFlow": inUDP + toPort(6343) + "00000005 00000001",
	} {
		if got := onlyFrame(t, slices.Concat(unhex(headers), ipv4)); got.Tunnel != want || got.IP != nil {
			t.Errorf("got %q in %q, want nothing in %s", got.IP, got.Tunnel, want)
		}
	}
}

func TestOtherPacketsStayWrapped(t *testing.T) {
	for name, headers := range map[string]string{
		"QUIC to TZSP's port":  inUDP + toPort(37008) + "41 00 0001 01" + frameHeader,
		"QUIC to VXLAN's port": inUDP + toPort(4789) + "48000000 00002a00" + frameHeader,
		"DNS that starts so":   inUDP + toPort(53) + "0100 0001 0100 0000",
		"a later fragment":     inIPv4(17, laterFragment) + toPort(37008) + "01 00 0001 01" + frameHeader,
	} {
		ip := slices.Concat(unhex(headers), ipv4)
		if got := onlyFrame(t, ip); got.Tunnel != "" || !bytes.Equal(got.IP, ip) {
			t.Errorf("%s was taken for %q", name, got.Tunnel)
		}
	}
}
