package ap

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"syscall"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const resolverFile = "/etc/resolv.conf"

const (
	// Each of the tries at a question waits so long.
	answerPatience = 1500 * time.Millisecond
	tries          = 2
)

var nameServer = regexp.MustCompile(`(?m)^\s*nameserver\s+(\S+)`)

// CheckResolver returns a problem if dnsmasq has nobody to ask. That may pass once
// the uplink is up, so it keeps nothing from starting.
func CheckResolver(cfg config.AP) *report.Warning {
	content, err := os.ReadFile(resolverFile)
	if len(cfg.DNS) > 0 || nameServer.Match(content) {
		return nil
	}
	cause := "names no server"
	if target, linkErr := os.Readlink(resolverFile); err != nil && linkErr == nil {
		cause = "is a link to " + target + ", which cannot be read"
	} else if err != nil {
		cause = "is missing or cannot be read"
	}
	return &report.Warning{
		Code: "no-resolver", Message: "clients cannot look up names, because " + resolverFile + " " + cause,
		Remedy: "name your DNS servers in ap.dns, or mend that file",
	}
}

// TryResolvers asks the servers that clients depend on for the root's name servers, and returns a problem if none
// answers. [CheckResolver] says if there are none.
func TryResolvers(ctx context.Context, cfg config.AP) *report.Warning {
	servers, source, remedy := cfg.DNS, "ap.dns", "check the uplink and that server, or name another in ap.dns: some uplinks block all but their own"
	if len(servers) == 0 {
		source, remedy = resolverFile, "check the uplink and that server, or name one that works in ap.dns"
		content, _ := os.ReadFile(resolverFile)
		for _, match := range nameServer.FindAllStringSubmatch(string(content), -1) {
			if addr, err := netip.ParseAddr(match[1]); err == nil {
				servers = append(servers, config.DNSServer{AddrPort: netip.AddrPortFrom(addr, lan.DNSPort)})
			}
		}
	}
	var failures []string
	for _, server := range servers {
		err := errOurselves
		if server.AddrPort != netip.AddrPortFrom(cfg.Address.Addr(), lan.DNSPort) || cfg.DirectDNS {
			err = ask(ctx, server.AddrPort, ".", dnsmessage.TypeNS)
		}
		if errors.Is(err, errRefuses) { // some refuse that question alone, which floods have used
			err = ask(ctx, server.AddrPort, "example.com.", dnsmessage.TypeA)
		}
		if err == nil {
			return nil
		}
		failures = append(failures, fmt.Sprint(server, " ", err))
	}
	if failures == nil {
		return nil
	}
	return &report.Warning{
		Code: "no-resolver", Remedy: remedy,
		Message: "clients cannot look up names, because no server in " + source + " works: " + strings.Join(failures, "; "),
	}
}

// These follow a server's address in a message.
var (
	errSilent    = errors.New("does not answer")
	errRefuses   = errors.New("refuses to answer")
	errOurselves = errors.New("is this router itself")
)

func ask(ctx context.Context, server netip.AddrPort, name string, kind dnsmessage.Type) error {
	question := dnsmessage.Message{
		Header:    dnsmessage.Header{ID: uint16(rand.Uint32()), RecursionDesired: true},
		Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName(name), Type: kind, Class: dnsmessage.ClassINET}},
	}
	packed, err := question.Pack()
	if err != nil {
		return err
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server))
	if err != nil {
		return errors.New("has no route")
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	for range tries {
		answer, size := make([]byte, 512), 0
		_ = conn.SetDeadline(time.Now().Add(answerPatience))
		if _, err = conn.Write(packed); err == nil {
			size, err = conn.Read(answer)
		}
		header, parseErr := new(dnsmessage.Parser).Start(answer[:size])
		switch {
		case errors.Is(err, syscall.ECONNREFUSED):
			return fmt.Errorf("has nothing listening on port %d", server.Port())
		case errors.Is(err, syscall.EPERM):
			return errors.New("is blocked by this host's firewall")
		case parseErr != nil || header.ID != question.ID:
		case header.RCode == dnsmessage.RCodeRefused:
			return errRefuses
		case header.RCode == dnsmessage.RCodeServerFailure:
			return errors.New("cannot reach the servers beyond it")
		default:
			return nil
		}
	}
	return errSilent
}
