package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const soakSamples = 20

// profile runs scenarios once more, apart from the rounds, since profiling slows them.
func (b *bench) profile(picked []scenario, dir string, length time.Duration) {
	b.must(os.MkdirAll(dir, 0o755), "make the profiles' directory")
	for _, s := range picked {
		r := b.rigOf(s)
		if r.gateway == nil {
			continue
		}
		var group sync.WaitGroup
		for route, kind := range map[string]string{"profile": "cpu", "allocs": "allocs"} {
			group.Go(func() {
				profile, err := get(fmt.Sprintf("http://%s/debug/pprof/%s?seconds=%.0f", r.gateway.AdminAddr, route, length.Seconds()))
				b.must(err, "take a profile")
				file, err := filepath.Abs(filepath.Join(dir, s.name+"."+kind+".pprof"))
				b.must(err, "name a profile")
				b.must(os.WriteFile(file, profile, 0o644), "save a profile")
				log.Print("saved ", file)
			})
		}
		got := b.runOnce(s, length)
		group.Wait()
		log.Printf("the profiles of %s cover %d requests", s.name, got.requests)
	}
}

// soak samples the gateway and Redis during one long run.
func (b *bench) soak(length time.Duration) {
	s := scenarioNamed("redis")
	r := b.rigOf(s)
	fmt.Printf("\n## Soak of %s\n\n", length)
	printHeader("After", "Requests/s", "Gateway memory, MB", "Goroutines", "Redis keys", "Redis memory, MB")
	s.load = func(b *bench, r *rig, length time.Duration) sample {
		var group sync.WaitGroup
		defer group.Wait()
		group.Go(func() { b.sampleSoak(r, length) })
		return saturate(b, r, length)
	}
	got := b.runOnce(s, length)
	fmt.Printf("\n%s requests, all answered with 200. With earlier runs, the backend served %s and the store billed %s.\n",
		show(float64(got.requests)), show(float64(r.served)), show(float64(r.billed)))
}

func (b *bench) sampleSoak(r *rig, length time.Duration) {
	start, last, served := time.Now(), time.Now(), b.served()
	// The last sample comes just before the end, so that all are taken under load.
	step := (length - settleTime) / soakSamples
	for i := range soakSamples {
		time.Sleep(time.Until(start.Add(time.Duration(i+1) * step)))
		now, total, g := time.Now(), b.served(), b.readGauges(r)
		stacks, err := get("http://" + r.gateway.AdminAddr + "/debug/pprof/goroutine?debug=1")
		b.must(err, "count the goroutines")
		var goroutines float64
		_, err = fmt.Sscanf(string(stacks), "goroutine profile: total %f", &goroutines)
		b.must(err, "count the goroutines")
		keys, err := r.redis[0].Client.DBSize(context.Background()).Result()
		b.must(err, "count Redis's keys")
		printRow(now.Sub(start).Round(time.Second).String(), show(float64(total-served)/now.Sub(last).Seconds()),
			show(g.resident/1e6), fmt.Sprint(goroutines), fmt.Sprint(keys), show(g.redisMemory/1e6))
		last, served = now, total
	}
}
