package analyze

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// Printer writes results as they come.
type Printer interface {
	Flow(*Flow) error
	Summary(*Summary) error
}

// JSONPrinter writes one object: {"flows": [...], "summary": {...}}.
func JSONPrinter(w io.Writer) Printer { return &jsonPrinter{w: w} }

type jsonPrinter struct {
	w       io.Writer
	started bool
}

const jsonStart = `{"flows":[`

func (p *jsonPrinter) Flow(f *Flow) error {
	before := ",\n"
	if !p.started {
		before, p.started = jsonStart+"\n", true
	}
	return p.write(before, f, "")
}

func (p *jsonPrinter) Summary(s *Summary) error {
	before := "\n"
	if !p.started {
		before = jsonStart
	}
	return p.write(before+"],\n\"summary\":", s, "}\n")
}

func (p *jsonPrinter) write(before string, v any, after string) error {
	encoded, err := json.Marshal(v)
	if err == nil {
		_, err = fmt.Fprintf(p.w, "%s%s%s", before, encoded, after)
	}
	return err
}

// TextPrinter writes a paragraph for each flow, and then the verdict.
func TextPrinter(w io.Writer) Printer { return textPrinter{w} }

type textPrinter struct{ w io.Writer }

func (p textPrinter) Flow(f *Flow) error {
	var b strings.Builder
	row := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "  %-16s %s\n", name, fmt.Sprintf(format, args...))
	}
	version := "QUIC " + text.Plain(f.QUICVersion)
	if f.TCP != nil {
		version = "TCP"
	} else if f.QUICVersion == "" {
		version = "QUIC, handshake not seen"
	}
	fmt.Fprintf(&b, "Flow %d: client %s, remote %s (%s)\n", f.ID, f.Client, f.Remote, version)
	direction := f.Direction
	if direction == "none" {
		direction = "neither way dominates"
	}
	row("traffic", "%s: %s down in %s, %s up in %s, over %.2f s", direction,
		text.Bytes(f.BytesDown), text.Count(f.PacketsDown, "packet"), text.Bytes(f.BytesUp), text.Count(f.PacketsUp, "packet"), f.DurationSeconds)
	rtt := fmt.Sprintf("%s to the client, %s to the remote end", milliseconds(f.LANRTTMs), milliseconds(f.WANRTTMs))
	if n := f.TCP; n != nil {
		row("RTT", "%s", rtt)
		row("lost", "%s (%s) on the last hop, %d in its queue, %d upstream", text.Count(n.Lost, "segment"), text.Percent(f.LossShare), n.Dropped, n.Upstream)
	} else {
		row("RTT (estimate)", "%s", rtt)
		row("reply ratio", "%.2f replies a packet", f.ReplyRatio)
		row("flowlets", "%s", f.Flowlets.describe())
		row("lost (estimate)", "%s (%s)", text.Count(f.SuspectedLost, "packet"), text.Percent(f.LossShare))
	}
	if r := f.Recorded; r != nil {
		row("as recorded", "the router's flow %d: suspected %d, copied %d, repaired %d", r.FlowID, r.SuspectedLost, r.Copies, r.Repaired)
	}
	row("would it help?", "%s: %s\n", f.Help, f.Explanation)
	_, err := io.WriteString(p.w, b.String())
	return err
}

func (l Flowlets) describe() string {
	if l.Count == 0 {
		return "none"
	}
	return fmt.Sprintf("%d; packets in each: mean %.1f, median %d, p90 %d, most %d", l.Count, l.Mean, l.Median, l.P90, l.Max)
}

func (p textPrinter) Summary(s *Summary) error {
	var found []string
	if s.Datagrams > 0 || s.Segments == 0 {
		found = append(found, text.Count(s.Flows, "QUIC flow")+" among "+text.Count(s.Datagrams, "UDP datagram"))
	}
	if s.Segments > 0 {
		found = append(found, text.Count(s.TCPFlows, "TCP flow")+" among "+text.Count(s.Segments, "segment"))
	}
	var contents string
	if s.Contents != "" && s.TCPFlows == 0 {
		contents = "The capture holds " + s.Contents + ".\n"
	}
	_, err := fmt.Fprintf(p.w, "%s (%s, %s).\n%sWould the router help? %s%s: %s.\n",
		strings.Join(found, ", and "), s.Format, text.Count(s.Records, "record"), contents,
		strings.ToUpper(s.Help[:1]), s.Help[1:], s.Explanation)
	return err
}

func milliseconds(v float64) string {
	if v == 0 {
		return "unknown"
	}
	return fmt.Sprintf("%.2f ms", v)
}
