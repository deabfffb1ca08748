package dashboard

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
)

// Trusted Types make the browser refuse to parse any string as HTML.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// guard lets through only requests that are meant for us and carry the token.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")

		cfg, local := s.config.Load(), localAddr(r)
		switch {
		case !cfg.isOurHost(r.Host, local):
			http.Error(w, "This router does not answer to that host name. Use its address, or add the name to dashboard.hosts.", http.StatusForbidden)
		case !cfg.admits(r, local):
			h.Set("WWW-Authenticate", `Basic realm="pemi-router: any name, and the token as the password", charset="UTF-8"`)
			http.Error(w, "Give dashboard.token as the password, with any user name, or as a bearer token.", http.StatusUnauthorized)
		case r.Header.Get("Sec-Fetch-Site") == "cross-site" && r.URL.Path != "/":
			http.Error(w, "Other sites may link to the dashboard, but not use it.", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func localAddr(r *http.Request) netip.Addr {
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return local.AddrPort().Addr().Unmap().WithZone("")
}

// isOurHost keeps out a site that has pointed its own name at our address (DNS
// rebinding). The port does not count, since a tunnel may change it.
func (c *Config) isOurHost(header string, local netip.Addr) bool {
	host := strings.TrimSuffix((&url.URL{Host: header}).Hostname(), ".")
	if addr, err := netip.ParseAddr(host); err == nil {
		addr = addr.Unmap().WithZone("")
		if addr.IsLoopback() || addr == local || addr == c.Listen.Addr() {
			return true
		}
	}
	names := []string{"localhost"}
	if own, err := os.Hostname(); err == nil && own != "" {
		names = append(names, own, own+".local")
	}
	return slices.ContainsFunc(append(names, c.Hosts...), func(name string) bool { return strings.EqualFold(name, host) })
}

func (c *Config) admits(r *http.Request, local netip.Addr) bool {
	if c.Token == "" {
		// A reload may have dropped the token while an outside address is still open.
		return local.IsLoopback()
	}
	return c.hasToken(r)
}

func (c *Config) hasToken(r *http.Request) bool {
	_, given, ok := r.BasicAuth()
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); !ok && strings.EqualFold(scheme, "Bearer") {
		given = token
	}
	want, got := sha256.Sum256([]byte(c.Token)), sha256.Sum256([]byte(given))
	return c.Token != "" && subtle.ConstantTimeCompare(want[:], got[:]) == 1
}
