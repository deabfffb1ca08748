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

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// serveDemo runs `pemi-lab demo --serve` on the desk, and returns the address
// that it tells the user to open.
func serveDemo(t *testing.T, desk *testbed.Host) (url string, demo *testbed.Process) {
	lab, err := testbed.Build("cmd/pemi-lab")
	noError(t, err)
	router, err := testbed.RouterBinary()
	noError(t, err)
	demo, err = desk.Start(exec.Command(lab, "demo", "--serve", "--router", router))
	noError(t, err)
	t.Cleanup(func() { _ = demo.Stop() }) // so that it removes its files
	noError(t, demo.Await(func() bool {
		url = regexp.MustCompile(`http://\S+/`).FindString(demo.Output())
		return url != ""
	}))
	return url, demo
}

// openChromium starts a browser in the desk's namespace, which has no route out.
func openChromium(t *testing.T, desk *testbed.Host, program string) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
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

const hostileName = `<img src=x onerror="window.taken=1"><b>phone`

// With PEMI_SCREENSHOTS naming a directory, this leaves pictures of the page there.
func TestDashboardInChromium(t *testing.T) {
	t.Parallel()
	program, err := exec.LookPath("chromium")
	if err != nil {
		testbed.Skip(t, err)
	}
	bed := testbed.Start(t, testbed.Options{})
	desk, err := bed.NewHost("desk")
	noError(t, err)
	url, demo := serveDemo(t, desk)
	ctx := openChromium(t, desk, program)
	watching, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	complaints := make(chan string, 100)
	console := chromedp.Console(watching)
	go func() {
		defer close(complaints)
		for message, err := range console {
			if err == nil && len(complaints) < cap(complaints) {
				complaints <- message.Text
			}
		}
	}()
	noError(t, chromedp.Do(ctx, chromedp.Navigate(url)))

	awaitPage(ctx, t, `headline.innerText.startsWith("Helping: ")`)
	awaitPage(ctx, t, `[...document.querySelectorAll("#charts .u-series:nth-child(2) .u-value")].filter(v => v.innerText > 0).length == 4`)
	if text := evaluate[string](ctx, t, `clients.innerText`); !strings.Contains(text, "QUIC v1") || !strings.Contains(text, "Helping: the last hop loses") {
		t.Errorf("the list of flows says %q", text)
	}
	video := fmt.Sprintf(`[data-key="%s"] button.flow`, bed.Client.IPv4)
	noError(t, chromedp.Do(ctx, chromedp.Click(video)))
	awaitPage(ctx, t, `/packets [1-9].*replies [1-9].*flowlets [1-9].*copies [1-9]/.test(timeline.innerText)`)
	checkLayouts(ctx, t)

	shown := evaluate[string](ctx, t, `Promise.all([import("./lists.js"), fetch("page/state").then(r => r.json())]).then(([lists, state]) => {
		state.clients[0].name = '`+hostileName+`';
		state.clients[0].radio = { signal_dbm: -61, rate_mbit: 433.3, retries: null, failures: 0 };
		lists.showClients(state);
		return clients.querySelector("img, b") ? "markup" : clients.innerText;
	})`)
	if !strings.Contains(shown, hostileName) || !strings.Contains(shown, "signal -61 dBm · rate 433.3 Mbit/s · retries unknown · failures 0") {
		t.Errorf("a client's name and radio are shown as %q", shown)
	}
	if foreign := evaluate[[]string](ctx, t, `performance.getEntriesByType("resource").map(r => r.name).filter(u => !u.startsWith(location.origin))`); len(foreign) > 0 {
		t.Errorf("the page loaded %v", foreign)
	}
	stopWatching()
	for complaint := range complaints {
		t.Errorf("the browser's console says: %s", complaint)
	}

	noError(t, demo.Stop())
	awaitPage(ctx, t, `headline.innerText.startsWith("No answer")`)
}

func checkLayouts(ctx context.Context, t *testing.T) {
	dir := os.Getenv("PEMI_SCREENSHOTS")
	if dir != "" {
		time.Sleep(40 * time.Second) // to fill the charts
	}
	for device, width := range map[string]int64{"phone": 360, "desktop": 1240} {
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
			if dir != "" {
				time.Sleep(2 * time.Second) // for a timeline of this width
				picture, err := chromedp.Run(ctx, chromedp.FullScreenshot(100))
				noError(t, err)
				noError(t, os.WriteFile(filepath.Join(dir, device+"-"+theme+".png"), picture, 0o644))
			}
		}
	}
}
