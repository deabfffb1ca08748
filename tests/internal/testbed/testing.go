package testbed

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"
)

// errUnavailable is why testbeds cannot run, or nil once Main has found they can.
var errUnavailable = errors.New("TestMain must call testbed.Main")

// Main is the body of TestMain in a package that uses testbeds.
func Main(m *testing.M) {
	if errUnavailable = Check(); errUnavailable == nil {
		errUnavailable = tryOne()
	} else if errors.Is(errUnavailable, ErrNeedsRoot) { // sudo's own PATH may lack Go
		errUnavailable = fmt.Errorf(`%w; run: sudo env "PATH=$PATH" make test`, errUnavailable)
	}
	defer RemoveBuilds()
	m.Run()
}

// tryOne finds a kernel that lacks veth, IPv6 or NAT.
func tryOne() error {
	b, err := New(Options{})
	if err != nil {
		return err
	}
	return b.Close()
}

// skipsVariable names a file of reasons, which `make test` prints at its end: Go
// reports a package as ok even if all of its tests were skipped.
const skipsVariable = "PEMI_SKIPS"

// Skip skips a test that cannot run here. With CI=true it fails the test instead.
func Skip(t testing.TB, reason any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("cannot run, and CI must skip nothing: %v", reason)
	}
	if skips, err := os.OpenFile(os.Getenv(skipsVariable), os.O_WRONLY|os.O_APPEND, 0); err == nil {
		fmt.Fprintln(skips, reason)
		skips.Close()
	}
	t.Skipf("cannot run: %v", reason)
}

// Start builds a testbed that lasts as long as the test.
func Start(t testing.TB, options Options) *Testbed {
	t.Helper()
	if errUnavailable != nil {
		Skip(t, errUnavailable)
	}
	b, err := New(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := b.Close(); err != nil {
			t.Error(err)
		}
	})
	return b
}

// Up starts the router for a test, and shows its log if the test fails.
func (b *Testbed) Up(t testing.TB, options RouterOptions) *Router {
	t.Helper()
	r, err := b.StartRouter(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the router's log:\n%s", r.Output())
		}
	})
	return r
}

// Eventually polls until the condition holds, and fails the test if it never does.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v until %s", patience, what)
		}
	}
}
