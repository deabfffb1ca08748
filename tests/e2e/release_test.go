package e2e

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// promisedNames lists what the latest release answers to. To renew it, run this test with
// PEMI_ROUTER naming that release's binary, and PEMI_PROMISE=1.
const promisedNames = "testdata/promised-names.txt"

// names is a set of lines such as "flag status --json".
type names map[string]bool

func (found names) match(prefix, pattern, text string) (matches []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found[prefix+" "+match[1]], matches = true, append(matches, match[1])
	}
	return matches
}

// fields notes each field's path and type.
func (found names) fields(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for key, inner := range value {
			// These keys are there only at times.
			if !strings.HasSuffix(path, ".flows_by_reason") && key != "remedy" {
				found.fields(path+"."+key, inner)
			}
		}
	case []any:
		found[path+" list"] = true
		for _, inner := range value {
			found.fields(path+"[]", inner)
		}
	case string:
		found[path+" string"] = true
	case bool:
		found[path+" boolean"] = true
	default: // null stands for a number that is not known
		found[path+" number"] = true
	}
}

func (n *network) noteJSON(found names, source, text string) {
	var value any
	noError(n.t, json.NewDecoder(strings.NewReader(text)).Decode(&value))
	found.fields("json "+source+" ", value)
}

func (n *network) noteUsage(found names) {
	run := func(args ...string) string {
		out, err := n.Router.Run(n.t.Context(), n.router.Binary, args...)
		noError(n.t, err)
		return out
	}
	_, list, _ := strings.Cut(run("--help"), "\nCOMMANDS:")
	list, _, _ = strings.Cut(list, "\n\n")
	for _, command := range found.match("command", `(?m)^ +([a-z]+)(?:, \w+)?  `, strings.Replace(list, "help, h", "", 1)) {
		_, flags, _ := strings.Cut(run(command, "--help"), "OPTIONS:")
		found.match("flag "+command, `(?m)(?:^ +|, )(--?[a-z][a-z-]*)`, flags)
	}
	// A key that is known gets another answer to this value than one that is not.
	for _, line := range promised(n.t) {
		if key, ok := strings.CutPrefix(line, "key "); ok {
			file := filepath.Join(n.Dir, "key.toml")
			noError(n.t, os.WriteFile(file, []byte(key+" = 1979-05-27"), 0o600))
			_, err := n.Router.Run(n.t.Context(), n.router.Binary, "check", "--config", file)
			found[line] = err != nil && strings.Contains(err.Error(), ": "+key+" ")
		}
	}
}

func promised(t *testing.T) []string {
	content, err := os.ReadFile(promisedNames)
	noError(t, err)
	return strings.Split(strings.TrimSpace(string(content)), "\n")
}

func TestTheReleasesNamesStillWork(t *testing.T) {
	t.Parallel()
	n, found := newEmulatedNetwork(t, "auto", withLoss), names{}
	recording := filepath.Join(n.Dir, "trace.jsonl")
	tracer, err := n.router.StartTrace(recording)
	noError(t, err)
	wait := n.fetchInBackground(n.Client, false, peers.Work{Download: 3_000_000})
	n.eventually("a download is under way", func() bool { return n.status().Counters.Echoes > 0 })
	assessment, err := n.router.Ask(t.Context(), "assess", "--json", "--duration", "1s")
	noError(t, err)
	n.noteJSON(found, "assess", assessment)
	_, metrics := n.readAs(rootUser, dashboardURL+"/metrics")
	found.match("metric", `(?m)^(pemi_\w+)`, metrics)
	for _, match := range regexp.MustCompile(`(?m)^(pemi_\w+)\{(.*)\}`).FindAllStringSubmatch(metrics, -1) {
		found.match("label "+match[1], `(\w+)="`, match[2])
	}
	wait()
	noError(t, tracer.Stop())

	for _, command := range []string{"status", "clients", "flows", "doctor"} {
		out, _ := n.router.Ask(t.Context(), command, "--json") // doctor may find fault with the test's host
		n.noteJSON(found, command, out)
	}
	analysis, err := n.Router.Run(t.Context(), n.router.Binary, "analyze", "--json", recording)
	noError(t, err)
	n.noteJSON(found, "analyze", analysis)
	n.noteUsage(found)
	n.noteRoutes(found)

	if os.Getenv("PEMI_PROMISE") != "" {
		noError(t, os.WriteFile(promisedNames, []byte(strings.Join(slices.Sorted(maps.Keys(found)), "\n")+"\n"), 0o644))
	}
	for _, line := range promised(t) {
		if !found[line] {
			t.Errorf("gone: %s", line)
		}
	}
}

// noteRoutes ends by stopping the router.
func (n *network) noteRoutes(found names) {
	for _, route := range []string{
		"GET /v1/status", "GET /v1/clients", "GET /v1/flows", "GET /v1/trace", "GET /v1/assess?duration=10ms&lan=" + lanName,
		"GET " + dashboardURL + "/", "GET " + dashboardURL + "/healthz", "POST /v1/reload", "POST /v1/down",
	} {
		method, target, _ := strings.Cut(route, " ")
		response, err := getAs(n.t.Context(), n.Router, n.router.Socket, rootUser, target, func(r *http.Request) { r.Method = method })
		noError(n.t, err)
		found["route "+route] = response.StatusCode == http.StatusOK
		if target == "/v1/reload" {
			answer, _ := io.ReadAll(response.Body)
			n.noteJSON(found, "reload", string(answer))
		}
		response.Body.Close()
	}
}
