package main

import (
	"fmt"
	"io"
	"text/tabwriter"
	"time"
)

// report is the audit of one topology.
type report struct {
	topology                  string
	took, clockStep           time.Duration
	requests, served, replays int
	statuses                  map[int]int
	billed                    int64
	faults                    [causes]int
	bounds, boundsReached     int

	// What must be 0.
	pastLimit, pastAllowance    int64
	doubleCharges, wrongCharges int64
	lostUnexplained             int64
	stuck, unitsOffRows         int64
	disagreements               int64
	examples                    []string

	// What the promises allow.
	lost                [causes]int64
	lostLate            int64
	oldestLoss          time.Duration
	pastLimitInFailover int64
	pastSlots           int64
	respent             int64
	runAgain            int
}

func (r *report) violations() int64 {
	return r.pastLimit + r.pastAllowance + r.doubleCharges + r.wrongCharges + r.lostUnexplained + r.stuck +
		r.unitsOffRows + r.disagreements
}

// line is a figure with its label, or without a figure a heading.
type line struct {
	label  string
	figure any
}

func (r *report) lines() []line {
	return []line{
		{"", r.topology},
		{"Seconds", int(r.took.Seconds())},
		{"Faults", r.faults[harmless] + r.faults[killed] + r.faults[cutOff] + r.faults[failover]},
		{"Requests", r.requests},
		{"  served with a charged status", r.served},
		{"  answers 429", r.statuses[429]},
		{"  answers 503", r.statuses[503]},
		{"  no answer (hang-ups and dead gateways)", r.statuses[0]},
		{"  repeats replayed", r.replays},
		{"Units billed", r.billed},
		{"Limits and allowances that were reached", fmt.Sprintf("%d of %d", r.boundsReached, r.bounds)},
		{"Must be 0", nil},
		{"  overshoot: requests past a limit", r.pastLimit},
		{"  overshoot: units past an allowance", r.pastAllowance},
		{"  double charges", r.doubleCharges},
		{"  charges for what was refused or failed", r.wrongCharges},
		{"  lost units that no fault explains", r.lostUnexplained},
		{"  stuck reservations", r.stuck},
		{"  units by which rows and balances differ", r.unitsOffRows},
		{"  client and backend disagree", r.disagreements},
		{"Lost with a gateway", nil},
		{"  gateways killed", r.faults[killed]},
		{"  lost units", r.lost[killed]},
		{"  gateways frozen past a lease", r.faults[cutOff]},
		{"  lost units", r.lost[cutOff]},
		{"  requests that outlived their concurrency slot", r.pastSlots},
		{"  oldest lost confirmation, ms (promised: 100)", r.oldestLoss.Milliseconds()},
		{"  lost units older than promised", r.lostLate},
		{"Lost by Redis's replication", nil},
		{"  failovers", r.faults[failover]},
		{"  lost units", r.lost[failover]},
		{"  requests past a limit", r.pastLimitInFailover},
		{"After either", nil},
		{"  lost units that were spent again", r.respent},
		{"  idempotent writes that ran again", r.runAgain},
	}
}

func printReports(out io.Writer, opt options, reports []*report) {
	fmt.Fprintf(out, "\nSeed %d, %d gateways, lease %s\n\n", opt.seed, gatewayCount, lease)
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	for i, first := range reports[0].lines() {
		fmt.Fprint(table, first.label, "\t")
		for _, r := range reports {
			if figure := r.lines()[i].figure; figure != nil {
				fmt.Fprint(table, figure)
			}
			fmt.Fprint(table, "\t")
		}
		fmt.Fprintln(table)
	}
	_ = table.Flush()
}
