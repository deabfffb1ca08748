package tunnel

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAListenerThatLeavesFirstIsNoError(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	for _, end := range []*os.File{reader, writer} { // in the listener's order
		end.Close()
		if _, err := writer.Write([]byte{0}); err == nil || unlessListenerLeft(err) != nil {
			t.Errorf("with %s closed: %v", end.Name(), err)
		}
	}
	if unlessListenerLeft(unix.EIO) == nil {
		t.Error("another error is hidden")
	}
}
