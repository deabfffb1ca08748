package speed

import (
	"strings"
	"testing"
)

func TestShareIsTheMedianOfEachRoundsRatio(t *testing.T) {
	f := share("name", []float64{100, 200, 400}, []float64{90, 100, 320}, new(0.9))
	if f.Kernel != 200 || f.Router != 100 || f.Result != 0.8 || f.target() != "≥ 0.9 MISSED" {
		t.Errorf("got %+v, %s", f, f.target())
	}
	if f := plain("name", 25, "MB", 25); f.target() != "≤ 25 met" {
		t.Errorf("got %s", f.target())
	}
}

func TestSelectNamesTheChoices(t *testing.T) {
	if _, err := Select([]string{"quick"}); err == nil || !strings.Contains(err.Error(), "tcp, udp") {
		t.Errorf("got %v", err)
	}
}
