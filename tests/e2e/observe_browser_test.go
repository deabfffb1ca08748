package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func TestDemoServesTheDashboard(t *testing.T) {
	t.Parallel()
	desk, err := testbed.Start(t, testbed.Options{}).NewHost("desk")
	noError(t, err)
	lab, err := testbed.Build("cmd/pemi-lab")
	noError(t, err)
	router, err := testbed.RouterBinary()
	noError(t, err)
	demo, err := desk.Start(exec.Command(lab, "demo", "--serve", "--router", router))
	noError(t, err)
	noError(t, demo.Await(func() bool {
		url := regexp.MustCompile(`http://\S+/`).FindString(demo.Output())
		if url == "" {
			return false
		}
		_, state := askDashboard(t, desk, url+"page/state", nil)
		return strings.Contains(state, `"title":"Helping"`)
	}))
	noError(t, demo.Stop())
}

// openChromium starts a browser in the desk's namespace, which has no route out.
func openChromium(t *testing.T, desk *testbed.Host, program string) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("hide-scrollbars", true),
		chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
			cmd.Args = append([]string{"nsenter", fmt.Sprintf("--net=/proc/%d/fd/%d", os.Getpid(), desk.Namespace)}, cmd.Args...)
			cmd.Path, cmd.Err = exec.LookPath("nsenter")
			cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		}))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	noError(t, chromedp.Do(ctx))
	return ctx
}

func evaluate[T any](ctx context.Context, t *testing.T, script string) T {
	t.Helper()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	noError(t, err)
	return value
}

func awaitPage(ctx context.Context, t *testing.T, condition string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !evaluate[bool](ctx, t, "Boolean("+condition+")"); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s\nThe page says:\n%s", condition, evaluate[string](ctx, t, "document.body.innerText"))
		}
	}
}

const (
	hostileName = `<img src=x onerror="window.taken=1"><b>tv`
	// These are scripts: the first device's row, and the figures in a row.
	firstRow = `document.querySelector("#devices .row")`
	textOf   = `(row => Object.fromEntries([...row.querySelectorAll("[data-text]")].map(e => [e.dataset.text, e.textContent])))`
)

// With PEMI_SCREENSHOTS naming a directory, this leaves pictures of the page there, as it
// is after the time in PEMI_SCREENSHOTS_AFTER.
func TestDashboardInChromium(t *testing.T) {
	t.Parallel()
	program, err := exec.LookPath("chromium")
	if err != nil {
		testbed.Skip(t, err)
	}
	names := []string{"Laptop", "Phone", hostileName}
	if os.Getenv("PEMI_SCREENSHOTS") != "" {
		names[television] = "TV"
	}
	n := newHousehold(t, names...)
	n.download(n.Clients[television], false, 2000)
	ctx := openChromium(t, n.Router, program)
	complaints := watchConsole(ctx)
	noError(t, chromedp.Do(ctx, chromedp.Navigate(dashboardURL)))

	_, stopLaptop := endlessTCP(t, n.Testbed, n.Clients[laptop])
	_, stopPhone := endlessTCP(t, n.Testbed, n.Clients[phone])
	stopQUIC := endlessQUIC(t, n.Testbed, n.Clients[phone])
	awaitPage(ctx, t, `headline.innerText.startsWith("Helping: Phone lost ")`)
	// The headline and the row give one figure, for one span.
	awaitPage(ctx, t, `(r => r.name == "Phone" && r.worst && r.resent > 0 && headline.innerText.includes("lost " + r.link.match(/[\d.]+%/) + " of") &&
		headline.innerText.includes(r.linkLabel.replace("Wi-Fi, ", "")))(`+textOf+`(`+firstRow+`))`)
	awaitPage(ctx, t, `/Laptop[^]*Good: 0[.\d]*% lost/.test(devices.innerText)`)
	tv := evaluate[map[string]string](ctx, t, textOf+`(devices.lastElementChild)`)
	if evaluate[int](ctx, t, `devices.children.length`) != len(names) || tv["name"] != names[television] || tv["lost"] != "unknown" || evaluate[bool](ctx, t, `!!devices.querySelector("img, bdi b")`) {
		t.Errorf("a device that has fetched next to nothing is shown as %v", tv)
	}

	checkTimelineByKeyboard(ctx, t)
	checkLayouts(ctx, t)
	if foreign := evaluate[[]string](ctx, t, `performance.getEntriesByType("resource").map(r => r.name).filter(u => !u.startsWith(location.origin))`); len(foreign) > 0 {
		t.Errorf("the page loaded %v", foreign)
	}
	for _, complaint := range complaints() {
		t.Errorf("the browser's console says: %s", complaint)
	}

	// Nothing old passes for live.
	config, err := os.ReadFile(n.router.ConfigFile)
	noError(t, err)
	n.reloadWith("profile = 'observe'\n" + string(config))
	awaitPage(ctx, t, `!/Helping|Being helped|is resending/.test(document.body.innerText) && devices.innerText.includes("Only watched")`)
	stopLaptop()
	stopPhone()
	stopQUIC()
	awaitPage(ctx, t, `headline.innerText.startsWith("Idle") && !/Lossy|Good|Mbit|Loses most/.test(devices.innerText)`)
	noError(t, n.router.Stop())
	awaitPage(ctx, t, `headline.innerText.startsWith("No answer") && !/Mbit|lost|%/.test(document.querySelector("main").innerText)`)
	n.restart()
	awaitPage(ctx, t, `headline.innerText.startsWith("Idle") && timeline.hidden && !/Lossy|Mbit/.test(devices.innerText)`)
	noError(t, chromedp.Do(ctx, chromedp.Click(`#spans label:nth-child(3)`)))
	awaitPage(ctx, t, `[...devices.children].map(`+textOf+`).some(r => r.name == "Phone" && r.resentLabel == "Resent, 24 h" && parseInt(r.resent) > 0)`)
	screenshot(ctx, t, "restarted")
	noError(t, n.Router.Netlink.LinkSetDown(linkOf(t, n.Router, lanName)))
	awaitPage(ctx, t, `headline.innerText.startsWith("Cannot help: `+lanName+` is down") && document.getElementById("device-count").innerText == "0 connected" && !devices.innerText.includes("Idle")`)
}

// watchConsole returns a function that stops watching, and gives what the page logged.
func watchConsole(ctx context.Context) func() []string {
	watching, stop := context.WithCancel(ctx)
	console, all := chromedp.Console(watching), make(chan []string, 1)
	go func() {
		var messages []string
		for message, err := range console {
			if err == nil {
				messages = append(messages, message.Text)
			}
		}
		all <- messages
	}()
	return func() []string { stop(); return <-all }
}

// checkTimelineByKeyboard leaves the timeline open.
func checkTimelineByKeyboard(ctx context.Context, t *testing.T) {
	press := func(keys, then string) {
		t.Helper()
		noError(t, chromedp.Do(ctx, chromedp.KeyEvent(keys)))
		awaitPage(ctx, t, then)
	}
	const (
		onFlow = `document.activeElement.matches(".flow")`
		shown  = `(([, from, to]) => to - from)(document.getElementById("timeline-view").innerText.match(/showing ([\d.]+) to ([\d.]+)/))`
	)
	press(kb.Tab+kb.Tab, `document.activeElement == `+firstRow)
	press(kb.Enter, `document.querySelectorAll("#devices .flow").length == 2 && document.getElementById("history-of").innerText == "Phone"`)
	press(kb.Tab, onFlow)
	for !evaluate[bool](ctx, t, `document.activeElement.innerText.startsWith("TCP with 198.51.100.2")`) {
		press(kb.Tab, onFlow)
	}
	press(kb.Enter, `document.activeElement == timeline && /packets [1-9].*replies [1-9]/.test(timeline.innerText)`)
	press("n", `/Frozen.*Repair 1 of/.test(timeline.innerText)`)
	width := evaluate[float64](ctx, t, shown)
	press("+", fmt.Sprintf(`%s < %g && document.activeElement == timeline`, shown, 0.6*width))
	press(kb.Escape, `timeline.hidden && `+onFlow)
	press(kb.Enter, `/Live/.test(timeline.innerText)`)
}

func screenshot(ctx context.Context, t *testing.T, name string) {
	if dir := os.Getenv("PEMI_SCREENSHOTS"); dir != "" {
		noError(t, os.MkdirAll(dir, 0o755))
		time.Sleep(2 * time.Second) // for a timeline of this width
		picture, err := chromedp.Run(ctx, chromedp.FullScreenshot(100))
		noError(t, err)
		noError(t, os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o644))
	}
}

func checkLayouts(ctx context.Context, t *testing.T) {
	if wait, err := time.ParseDuration(os.Getenv("PEMI_SCREENSHOTS_AFTER")); err == nil {
		time.Sleep(wait) // to fill the charts
	}
	for device, width := range map[string]int64{"phone": 320, "desktop": 1240} {
		for theme, wantDark := range map[string]bool{"light": false, "dark": true} {
			noError(t, chromedp.Do(ctx, chromedp.EmulateViewport(width, 700)))
			_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}},
			})
			noError(t, err)
			awaitPage(ctx, t, `document.documentElement.scrollWidth <= innerWidth`)
			if dark := evaluate[bool](ctx, t, `getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 128`); dark != wantDark {
				t.Errorf("%s, %s theme: dark background = %v", device, theme, dark)
			}
			// Each figure has a label, and fits its place.
			if bad := evaluate[[]string](ctx, t, `[...document.querySelectorAll(".cell")].filter(c => c.checkVisibility() &&
				(!c.firstChild.innerText || c.scrollWidth > c.clientWidth || c.lastChild.offsetHeight > 30)).map(c => c.innerText)`); len(bad) > 0 {
				t.Errorf("%s: %q", device, bad)
			}
			screenshot(ctx, t, device+"-"+theme)
		}
	}
}
