// Package doctor looks for what would keep the router from working, and says how
// to mend it. It changes nothing on the host.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// Level says how bad a finding is.
type Level string

// The levels. Only Fail makes a report unhealthy.
const (
	OK      Level = "ok"
	Skipped Level = "skipped"
	Warn    Level = "warn"
	Fail    Level = "fail"
)

// Finding is the outcome of one check. All but OK come with a remedy.
type Finding struct {
	Check   string `json:"check"`
	Level   Level  `json:"level"`
	Message string `json:"message"`
	Remedy  string `json:"remedy,omitempty"`
}

// Report is the outcome of all checks.
type Report struct {
	Healthy  bool      `json:"healthy"`
	Findings []Finding `json:"findings"`
}

// Patient is what to examine.
type Patient struct {
	// Config holds the defaults if the file could not be loaded, for ConfigErr.
	Config    *config.Config
	ConfigErr error
	// Status asks the running router.
	Status func(context.Context) (report.Status, error)
}

// An exam collects the findings.
type exam struct {
	Patient
	findings   []Finding
	privileged bool
	steered    bool           // by some router
	running    *report.Status // nil if no router answers
}

// Examine runs every check.
func Examine(ctx context.Context, patient Patient) Report {
	e := &exam{Patient: patient}
	e.checkConfig()
	e.checkHost()
	e.checkRouter(ctx)
	lans := e.checkLANs()
	e.checkRadios(lans)
	e.checkRouting(lans)
	e.checkNames(ctx)
	e.checkTraffic(ctx, lans)
	e.checkDirections(lans)
	result := Report{Findings: e.findings}
	result.Healthy = result.count(Fail) == 0
	return result
}

// hostPrefix and a check's name make the code of a standing problem.
const hostPrefix = "host-"

// Failures runs the checks of the host for a router in this state.
func Failures(cfg *config.Config, status report.Status) (failures []*report.Warning) {
	// The router says by itself why it is not attached to the others.
	status.LANs = slices.DeleteFunc(slices.Clone(status.LANs), func(l report.LAN) bool { return !l.Attached })
	if len(status.LANs) == 0 {
		return nil
	}
	e := &exam{Patient: Patient{Config: cfg}, privileged: true, running: &status}
	lans := e.checkLANs()
	e.checkRadios(lans)
	e.checkRouting(lans)
	e.checkDirections(lans)
	for _, f := range e.findings {
		if f.Level == Fail || f.Check == directionsCheck {
			failures = append(failures, &report.Warning{Code: hostPrefix + f.Check, Message: f.Message, Remedy: f.Remedy})
		}
	}
	return failures
}

func (e *exam) ok(check, format string, args ...any) {
	e.add(check, OK, fmt.Sprintf(format, args...), "")
}

func (e *exam) add(check string, level Level, message, remedy string) {
	e.findings = append(e.findings, Finding{check, level, message, remedy})
}

func (e *exam) checkConfig() {
	switch {
	case e.ConfigErr != nil:
		e.add("config", Fail, strings.ReplaceAll(e.ConfigErr.Error(), "\n", "; "), "mend it until `sudo pemi-router check` passes")
	case e.Config.Path == "":
		e.ok("config", "no file, so the defaults apply")
	default:
		e.ok("config", "%s is valid", e.Config.Path)
	}
	hasSecret := e.Config.AP.Passphrase != "" || e.Config.Dashboard.Token != ""
	if info, err := os.Stat(e.Config.Path); err == nil && hasSecret && info.Mode()&0o004 != 0 {
		e.add("config", Warn, "every user can read the secrets in "+e.Config.Path, "sudo chmod 600 "+e.Config.Path)
	}
}

func (e *exam) checkHost() {
	var capabilities [2]unix.CapUserData
	_ = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &capabilities[0])
	holds := func(capability int) bool { return capabilities[capability/32].Effective&(1<<(capability%32)) != 0 }
	if e.privileged = holds(unix.CAP_NET_ADMIN); !e.privileged {
		e.add("privileges", Fail, "without CAP_NET_ADMIN the router cannot start, and the kernel and firewall cannot be checked", "run it with sudo")
		return
	}
	if (!holds(unix.CAP_BPF) || !holds(unix.CAP_PERFMON)) && !holds(unix.CAP_SYS_ADMIN) {
		e.add("privileges", Fail, "without CAP_BPF and CAP_PERFMON the router cannot start, and the kernel cannot be checked", "run it with sudo")
		return
	}
	e.ok("privileges", "CAP_NET_ADMIN, CAP_BPF and CAP_PERFMON are held")
	err := steer.Check()
	if e.steered = errors.Is(err, steer.ErrRunning); err != nil && !e.steered {
		// The error ends in its remedy.
		message, remedy := err.Error(), "see the requirements in the manual's page on installing"
		if i := strings.LastIndex(message, ": "); i >= 0 {
			message, remedy = message[:i], message[i+2:]
		}
		e.add("kernel", Fail, message, remedy)
		return
	}
	release := kernelRelease()
	if missing := missingModules("/lib/modules/"+release, hasTCX(), e.Config.AP.Enabled()); len(missing) > 0 {
		e.add("kernel", Fail, fmt.Sprintf("Linux %s lacks the modules %s", release, strings.Join(missing, ", ")),
			"install your distribution's full set of kernel modules, and reboot")
		return
	}
	e.ok("kernel", "Linux %s has TUN and BPF", release)
}

func (e *exam) checkRouter(ctx context.Context) {
	status, err := e.Status(ctx)
	if err != nil {
		if e.steered {
			e.add("router", Fail, "a router is running, but does not answer on "+e.Config.Socket, "give its --socket, or restart it")
		}
		return
	}
	e.running = &status
	e.ok("router", "version %s is running with profile %s", status.Version, status.Profile)
	for _, warning := range status.Warnings {
		level := Warn
		if warning.Stops() || warning.Code == "no-resolver" || warning.Code == "subnet-in-use" {
			level = Fail
		}
		ownCheck := warning.Code == "flow-offload" || warning.Code == "no-resolver" && e.Config.AP.Enabled() || strings.HasPrefix(warning.Code, hostPrefix)
		if !ownCheck {
			e.add("router", level, warning.Message, warning.Remedy)
		}
	}
}

func (r Report) count(level Level) (n int) {
	for _, finding := range r.Findings {
		if finding.Level == level {
			n++
		}
	}
	return n
}

// Write writes the findings for a terminal.
func (r Report) Write(w io.Writer) {
	labels := map[Level]string{OK: "ok", Skipped: "skip", Warn: "WARN", Fail: "FAIL"}
	for _, f := range r.Findings {
		fmt.Fprintf(w, "%-4s  %-10s  %s\n", labels[f.Level], f.Check, text.Plain(f.Message))
		if f.Remedy != "" {
			fmt.Fprintf(w, "%18sremedy: %s\n", "", text.Plain(f.Remedy))
		}
	}
	fmt.Fprintf(w, "\n%s, %s.\n", text.Count(r.count(Fail), "failure"), text.Count(r.count(Warn), "warning"))
}
