package main

import (
	"context"
	"fmt"
	"time"

	"github.com/meshrank/meshrank/internal/control"
	"github.com/meshrank/meshrank/internal/router"
)

func runEvents(ctx context.Context, s *session, _ []string) error {
	s.out.compact = true
	show := func(e control.Event) error {
		if s.json {
			if err := printJSON(s.out, e); err != nil {
				return err
			}
		} else {
			printEvent(s.out, e, time.Now())
		}
		return s.out.Flush()
	}
	if s.follow || !s.recent {
		return s.client.Follow(ctx, s.recent, show)
	}
	events, err := s.client.Recent(ctx)
	if err != nil {
		return err
	}
	if len(events) == 0 && !s.json {
		s.out.line(plain, "Nothing has happened yet.")
	}
	for _, e := range events {
		if err := show(e); err != nil {
			return err
		}
	}
	return nil
}

// printEvent dates an event by its age, since a router's clock is often set
// only after the mesh is up.
func printEvent(out *screen, e control.Event, now time.Time) {
	age := time.Duration(e.AgeSeconds * float64(time.Second))
	layout := "15:04:05.0 "
	if age > 12*time.Hour {
		layout = "Jan 02 15:04:05 "
	}
	text, color := eventText(e)
	out.labelled(color, now.Add(-age).Format(layout), text)
}

func eventText(e control.Event) (text string, color ink) {
	destination := router.Destination{Prefix: e.Prefix, Source: e.Source}.String()
	switch e.Kind {
	case control.EventRoute:
		text, color = fmt.Sprintf("%s via %s metric %d", destination, hop(e.NextHop, e.Interface), e.Metric), green
	case control.EventUnreachable:
		text, color = destination+" unreachable", red
	case control.EventRemoved:
		text, color = destination+" removed", faint
	case control.EventMissed:
		text, color = counted(e.Missed, "event")+" came too fast to be shown", yellow
	default:
		text, color = string(e.Kind), yellow
		if e.Neighbor.IsValid() {
			text += " " + e.Neighbor.String()
		}
		if e.Interface != "" {
			text += " on " + e.Interface
		}
	}
	if e.Reason != "" {
		text += ": " + e.Reason
	}
	return text, color
}
