package meter

import (
	"fmt"
	"sync/atomic"
	"time"
)

// Month is a calendar month, written 2026-07. Later months are greater, and m+1 is the next one.
type Month int32

// ParseMonth reads YYYY-MM.
func ParseMonth(text string) (Month, error) {
	t, err := time.Parse("2006-01", text)
	if err != nil {
		return 0, fmt.Errorf("month %.40q: want YYYY-MM, such as 2026-07", text)
	}
	return monthOf(t), nil
}

func monthOf(t time.Time) Month { return Month(t.Year()*12 + int(t.Month()) - 1) }

func (m Month) String() string { return fmt.Sprintf("%04d-%02d", m/12, m%12+1) }

// MarshalText implements encoding.TextMarshaler.
func (m Month) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Month) UnmarshalText(text []byte) (err error) {
	*m, err = ParseMonth(string(text))
	return err
}

// Period is a month in a time zone.
type Period struct {
	Month      Month
	Start, End time.Time
	// Reset is End in RFC 3339, with the zone's offset.
	Reset string
}

// Day returns the day of the month on which t falls.
func (p *Period) Day(t time.Time) int { return t.In(p.Start.Location()).Day() }

// Calendar cuts time into the months of one zone.
type Calendar struct {
	zone   *time.Location
	latest atomic.Pointer[Period]
}

// NewCalendar returns the calendar of a zone.
func NewCalendar(zone *time.Location) *Calendar { return &Calendar{zone: zone} }

// Zone returns the calendar's time zone.
func (c *Calendar) Zone() *time.Location { return c.zone }

// At returns the period in which t falls.
func (c *Calendar) At(t time.Time) *Period {
	if p := c.latest.Load(); p != nil && !t.Before(p.Start) && t.Before(p.End) {
		return p
	}
	p := c.Period(monthOf(t.In(c.zone)))
	// Clocks that go back at midnight show a date twice; the periods' bounds decide.
	if t.Before(p.Start) {
		p = c.Period(p.Month - 1)
	} else if !t.Before(p.End) {
		p = c.Period(p.Month + 1)
	}
	c.latest.Store(p)
	return p
}

// Period returns the bounds of a month.
func (c *Calendar) Period(m Month) *Period {
	end := c.start(m + 1)
	return &Period{Month: m, Start: c.start(m), End: end, Reset: end.Format(time.RFC3339)}
}

func (c *Calendar) start(m Month) time.Time {
	t := time.Date(int(m/12), time.Month(m%12+1), 1, 0, 0, 0, 0, c.zone)
	if t.Day() != 1 { // summer time skipped this midnight
		_, t = t.ZoneBounds()
	}
	return t
}
