package main

import (
	"context"
	"fmt"
	"slices"
)

// contender readies one server for a job. A nil one is left out.
type contender func(context.Context) (*workload, error)

// job is one task, done by Hallpass and then by what it is compared with.
type job struct {
	name       string
	contenders []contender
}

func (o options) runJobs(ctx context.Context, jobs []job) error {
	fmt.Println("| Job | Server | Items/s | Range | p50 | p99 | CPU/item | First ÷ this |")
	fmt.Println("|---|---|--:|--:|--:|--:|--:|--:|")
	for _, j := range jobs {
		if !o.jobs.MatchString(j.name) {
			continue
		}
		if err := o.runJob(ctx, j); err != nil {
			return fmt.Errorf("%s: %w", j.name, err)
		}
	}
	return nil
}

// runJob takes the servers in turn in every round, so that a change in the
// machine's speed falls on all alike. Ratios are taken within each round.
func (o options) runJob(ctx context.Context, j job) error {
	var loads []*workload
	for _, ready := range j.contenders {
		if ready == nil {
			continue
		}
		w, err := ready(ctx)
		if err == nil {
			_, err = w.run(ctx, o.connections, o.duration/4) // Warm up.
		}
		if err != nil {
			return err
		}
		loads = append(loads, w)
	}
	results := make([][]result, len(loads))
	for range o.rounds {
		for i, w := range loads {
			r, err := w.run(ctx, o.connections, o.duration)
			if err != nil {
				return fmt.Errorf("%s: %w", w.server, err)
			}
			results[i] = append(results[i], r)
		}
	}
	for i, rounds := range results {
		sorted := func(of func(round int) float64) []float64 {
			values := make([]float64, len(rounds))
			for round := range values {
				values[round] = of(round)
			}
			slices.Sort(values)
			return values
		}
		median := func(of func(round int) float64) float64 { return sorted(of)[len(rounds)/2] }
		rates := sorted(func(n int) float64 { return rounds[n].rate })
		cpu := "-"
		if spent := median(func(n int) float64 { return rounds[n].cpuPerItem }); spent > 0 {
			cpu = fmt.Sprintf("%.1f µs", spent*1e6)
		}
		fmt.Printf("| %s | %s | %.0f | %.0f–%.0f | %.2f ms | %.2f ms | %s | %.2f |\n", j.name, loads[i].server,
			rates[len(rates)/2], rates[0], rates[len(rates)-1],
			1e3*median(func(n int) float64 { return rounds[n].p50.Seconds() }),
			1e3*median(func(n int) float64 { return rounds[n].p99.Seconds() }),
			cpu, median(func(n int) float64 { return results[0][n].rate / rounds[n].rate }))
	}
	return nil
}
