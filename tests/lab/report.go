package lab

import (
	"io"
	"os"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/publish"
)

// Report merges result files, prints them as Markdown, and draws them into the
// directory plots unless that is empty.
func Report(files []string, plots string, out io.Writer) error {
	results, err := bench.Merge(files...)
	if err != nil {
		return err
	}
	err = BenchOptions{Plots: plots}.save(results) // first, in case out is a pipe that closes
	publish.Markdown(out, results)
	return err
}

// Insert merges result files, and rewrites the marked tables of a Markdown document.
func Insert(files []string, document string) error {
	results, err := bench.Merge(files...)
	if err != nil {
		return err
	}
	return insert(results, document)
}

func insert(results *bench.Results, document string) error {
	return rewrite(document, func(text string) string { return publish.Insert(text, results) })
}

func rewrite(document string, change func(string) string) error {
	text, err := os.ReadFile(document)
	if err != nil {
		return err
	}
	return os.WriteFile(document, []byte(change(string(text))), 0o644)
}
