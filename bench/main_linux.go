package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/suggest"
)

// row is a piece of work that can be measured alone.
type row struct {
	name    string
	measure func(*bench) ([]figure, error)
}

// The largest labs come last, because the kernel goes on clearing their namespaces for a while.
func rows() []row {
	return []row{
		{"join", measureJoin}, {"flow", measureFlow}, {"routes", measureRoutes},
		{"migration", measureMigration}, {"failover", measureFailover}, {"pim", measurePIM},
		{"window", measureWindow}, {"isis", measureISIS}, {"alarms", measureAlarms},
		{"idle", measureIdle}, {"docker", measureDocker}, {"ring", measureRing}, {"large", measureLarge},
	}
}

// bench is one run of the program.
type bench struct {
	ctx    context.Context
	binary string
	runs   int
	// dir holds the lab files and the labs' state. A lab ends by itself when that is removed.
	dir string
}

func main() {
	names := suggest.Names(rows(), func(r row) string { return r.name })
	b := &bench{}
	flag.StringVar(&b.binary, "binary", "./mvpnlab", "the mvpnlab to measure")
	flag.IntVar(&b.runs, "runs", 3, "how often to measure each figure")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage, in the checkout: go run ./bench [flags] [ROW...]\nRows: %s\n", strings.Join(names, " "))
		flag.PrintDefaults()
	}
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	b.ctx = ctx
	err := b.run(names, flag.Args())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
	}
	os.Exit(int(exit.StatusOf(err)))
}

func (b *bench) run(known, chosen []string) (err error) {
	for _, name := range chosen {
		if !slices.Contains(known, name) {
			return exit.Errorf(exit.BadInput, "there is no row %q%s", name, suggest.Hint(name, known))
		}
	}
	if b.runs < 1 {
		return exit.Errorf(exit.BadInput, "-runs must be at least 1")
	}
	if _, err := os.Stat(b.binary); err != nil {
		return exit.Errorf(exit.BadInput, "%w; `make build` makes it", err)
	}
	if b.binary, err = filepath.Abs(b.binary); err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp("", "mvpnlab-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	if err := errors.Join(os.CopyFS(b.dir, labFiles), os.Setenv("MVPNLAB_STATE_DIR", filepath.Join(b.dir, "state"))); err != nil {
		return err
	}

	fmt.Println(describeMachine())
	var figures []figure
	var failures []error
	for _, r := range rows() {
		if b.ctx.Err() != nil || len(chosen) > 0 && !slices.Contains(chosen, r.name) {
			continue
		}
		began := time.Now()
		measured, err := r.measure(b)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", r.name, err))
		}
		figures = append(figures, measured...)
		fmt.Fprintf(os.Stderr, "%s: took %s\n", r.name, time.Since(began).Round(time.Second))
	}
	return errors.Join(append(failures, report(os.Stdout, figures))...)
}

// repeat runs the steps in turn, once for each run, so that mvpnlab and its peer are measured under the same load.
func (b *bench) repeat(what string, steps ...func() error) error {
	for run := range b.runs {
		fmt.Fprintf(os.Stderr, "%s: run %d of %d\n", what, run+1, b.runs)
		for _, step := range steps {
			if err := step(); err != nil {
				return err
			}
		}
	}
	return nil
}
