package peers

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const pagePath = "/page.html"

//go:embed page.html
var page []byte

// fetchWithBrowser opens a page that times the download. A QUIC server's page has already opened
// the connection, so the time leaves out the handshake. A TCP server speaks HTTP/2.
func (s *Session) fetchWithBrowser(ctx context.Context, host *testbed.Host, program string) (Outcome, error) {
	listener, err := host.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return Outcome{}, err
	}
	reports := make(chan url.Values, 1)
	server := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case reports <- r.URL.Query():
		default:
		}
	})}
	go func() { _ = server.Serve(listener) }() // ends with Close
	defer server.Close()

	home, err := os.MkdirTemp(s.Testbed.Dir, "browser")
	if err != nil {
		return Outcome{}, err
	}
	prepare := s.chromiumArgs
	if s.Client == Firefox {
		prepare = s.firefoxArgs
	}
	args, err := prepare(home)
	if err != nil {
		return Outcome{}, err
	}
	job, size := s.browserJob()
	job.Set("report", "http://"+listener.Addr().String()+"/")
	cmd := exec.Command(program, append(args, "https://"+s.Address.String()+pagePath+"#"+job.Encode())...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + home, "MOZ_CRASHREPORTER_DISABLE=1"}
	browser, err := start(host, cmd)
	if err != nil {
		return Outcome{}, err
	}
	defer browser.Kill()
	select {
	case report := <-reports:
		return s.parseReport(report, size)
	case <-browser.Done():
		return Outcome{}, fmt.Errorf("%s exited before the download ended: %s", s.Client, browser.Output())
	case <-ctx.Done():
		return Outcome{}, ctx.Err()
	}
}

// browserJob tells page.html what to do, and gives the bytes that it will fetch.
func (s *Session) browserJob() (job url.Values, size int64) {
	loads, first := max(1, s.Work.Loads), s.Work
	job = url.Values{"loads": {strconv.Itoa(loads)}, "settle": {strconv.FormatInt(s.Settle.Milliseconds(), 10)}}
	if s.Work.Page {
		first = Work{Download: documentBytes}
		for n := range pageObjects {
			size += objectBytes(n)
			job.Add("object", fmt.Sprint(Work{Download: objectBytes(n)}.path(), "?", n))
		}
	}
	job.Set("path", first.path())
	if s.Server.IsTCP() {
		job.Set("hangUp", hangUpPath)
	}
	return job, int64(loads) * (size + first.Download)
}

func (s *Session) parseReport(report url.Values, size int64) (Outcome, error) {
	if report.Has("error") {
		return Outcome{}, fmt.Errorf("%s: %s", s.Client, report.Get("error"))
	}
	if got := report.Get("bytes"); got != strconv.FormatInt(size, 10) {
		return Outcome{}, fmt.Errorf("%s got %s bytes, want %d", s.Client, got, size)
	}
	outcome := Outcome{Bytes: size}
	for _, text := range report["elapsed"] {
		elapsed, err := time.ParseDuration(text)
		if err != nil {
			return Outcome{}, err
		}
		outcome.Elapsed, outcome.SegmentTimes = outcome.Elapsed+elapsed, append(outcome.SegmentTimes, elapsed)
	}
	return outcome, nil
}

func (s *Session) chromiumArgs(home string) ([]string, error) {
	config, err := s.Identity.serverTLS()
	if err != nil {
		return nil, err
	}
	key := sha256.Sum256(config.Certificates[0].Leaf.RawSubjectPublicKeyInfo)
	args := []string{
		"--headless", "--disable-gpu", "--no-first-run", "--no-proxy-server", "--user-data-dir=" + home,
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
		"--ignore-certificate-errors-spki-list=" + base64.StdEncoding.EncodeToString(key[:]),
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE " + s.Address.Addr().String(),
	}
	if !s.Server.IsTCP() {
		args = append(args, "--origin-to-force-quic-on="+s.Address.String())
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // Chromium refuses root otherwise
	}
	return args, nil
}

func (s *Session) firefoxArgs(home string) ([]string, error) {
	var settings strings.Builder
	for name, value := range map[string]any{
		"network.http.http3.alt-svc-mapping-for-testing":           fmt.Sprintf("%s;h3=:%d", s.Address.Addr(), s.Address.Port()),
		"network.http.http3.force-use-alt-svc-mapping-for-testing": true,
		"network.http.http3.disable_when_third_party_roots_found":  false,
		"network.dns.disabled":                                     true,
		"network.proxy.type":                                       0,
		"network.trr.mode":                                         5,
		"network.captive-portal-service.enabled":                   false,
		"network.connectivity-service.enabled":                     false,
		"browser.safebrowsing.malware.enabled":                     false,
		"browser.safebrowsing.phishing.enabled":                    false,
		"browser.startup.homepage_override.mstone":                 "ignore",
		"browser.newtabpage.enabled":                               false,
		"browser.newtab.preload":                                   false,
		"datareporting.policy.dataSubmissionEnabled":               false,
		"app.normandy.enabled":                                     false,
		"dom.ipc.processPrelaunch.enabled":                         false,
	} {
		fmt.Fprintf(&settings, "user_pref(%q, %#v);\n", name, value)
	}
	certutil, err := s.Programs.find("certutil")
	if err := errors.Join(err, os.WriteFile(filepath.Join(home, "user.js"), []byte(settings.String()), 0o600)); err != nil {
		return nil, err
	}
	trust := exec.Command(certutil, "-A", "-d", "sql:"+home, "-n", "pemi-lab", "-t", "C,,", "-i", s.Identity.file(caFile))
	return []string{"--headless", "--no-remote", "--profile", home}, run(s.Testbed.Client, trust)
}
