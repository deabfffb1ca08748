package router

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// MaxPause bounds a pause that is to end by itself.
const MaxPause = 365 * 24 * time.Hour

// CheckPause refuses a time that is no length for a pause.
func CheckPause(d time.Duration) error {
	if d <= 0 || d > MaxPause {
		return fmt.Errorf("the pause is for %v, want more than 0 and at most a year", d)
	}
	return nil
}

// chosen names the device that a request was for, or none if it was for all.
type chosen struct {
	ID   string `json:"id"`
	Name string `json:"name,omitempty"`
}

func (c chosen) String() string { return text.Plain(cmp.Or(c.Name, c.ID, "all devices")) }

// paused says how long a pause lasts, which a pause of all may draw out. Zero is until a resume.
type paused struct {
	chosen
	Seconds float64 `json:"paused_seconds"`
}

// device returns the client that a request names, or the zero value if it names none.
func (d *daemon) device(r *http.Request) (report.Client, error) {
	if query := r.URL.Query(); query.Has("device") {
		return household.Find(d.Clients(), query.Get("device"))
	}
	return report.Client{}, nil
}

func (d *daemon) pause(r *http.Request) (any, error) {
	var length time.Duration
	c, err := d.device(r)
	if err == nil && r.URL.Query().Has("for") {
		length, err = time.ParseDuration(r.URL.Query().Get("for"))
		err = cmp.Or(err, CheckPause(length))
	}
	if err != nil {
		return nil, err
	}
	length = d.path.Pause(c.ID, length)
	d.log.WithField("device", cmp.Or(c.ID, "all")).WithField("for", length).Info("paused")
	return paused{chosen{c.ID, c.Name}, length.Seconds()}, nil
}

func (d *daemon) resume(r *http.Request) (any, error) {
	c, err := d.device(r)
	if err != nil {
		return nil, err
	}
	d.path.Resume(c.ID)
	d.log.WithField("device", cmp.Or(c.ID, "all")).Info("resumed")
	return chosen{c.ID, c.Name}, nil
}

func forDevice(device string) url.Values {
	if device == "" {
		return url.Values{}
	}
	return url.Values{"device": {device}}
}

// Pause switches repair off for a device, or for all if that is empty. It lasts for
// length or, if that is zero, until [Remote.Resume] or a restart.
func (r Remote) Pause(ctx context.Context, w io.Writer, device string, length time.Duration) error {
	query, until := forDevice(device), "`pemi-router resume` or a restart"
	if length != 0 {
		query.Set("for", length.String())
	}
	var who paused
	if err := r.client.Post(ctx, pauseRoute+"?"+query.Encode(), &who); err != nil {
		return err
	}
	if left := time.Duration(who.Seconds * float64(time.Second)); left >= 24*time.Hour {
		until = time.Now().Add(left).Format(time.DateTime)
	} else if left > 0 {
		until = time.Now().Add(left).Format(time.TimeOnly)
	}
	fmt.Fprintf(w, "Repair is paused for %s until %s. Traffic flows as it would without the router.\n", who, until)
	return nil
}

// Resume ends a device's pause, or every pause if device is empty.
func (r Remote) Resume(ctx context.Context, w io.Writer, device string) error {
	var who chosen
	if err := r.client.Post(ctx, resumeRoute+"?"+forDevice(device).Encode(), &who); err != nil {
		return err
	}
	fmt.Fprintf(w, "Repair is no longer paused for %s.\n", who)
	return nil
}
