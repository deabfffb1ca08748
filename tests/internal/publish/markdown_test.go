package publish

import "testing"

func TestOnlyTheNamedTableIsReplaced(t *testing.T) {
	const other = "<!-- table home -->\nkept\n<!-- end -->\n"
	got := InsertTable(other+"<!-- table speed -->\nstale\n<!-- end -->\n", "speed", [][]string{{"Measure", "Result"}, {"idle", "22 MB"}})
	if want := other + "<!-- table speed -->\n| Measure | Result |\n|---|---|\n| idle | 22 MB |\n\n<!-- end -->\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
