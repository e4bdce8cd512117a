package report

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Config says what to run, and where the report goes.
type Config struct {
	Dir      string
	Runs     int
	Duration time.Duration
	// Only, if set, names the experiments to run.
	Only []string
	// Quick uses tiny data.
	Quick    bool
	Progress io.Writer
}

func (c Config) check() error {
	var problems []error
	if c.Runs < 1 || c.Runs > 100 || c.Duration <= 0 {
		problems = append(problems, errors.New("--runs must be 1 to 100, and --duration positive"))
	}
	for _, name := range c.Only {
		if !slices.Contains(Names(), name) {
			problems = append(problems, fmt.Errorf("there is no experiment %q; choose from %s", name, strings.Join(Names(), ", ")))
		}
	}
	return errors.Join(problems...)
}

func (c Config) flags() string {
	text := fmt.Sprintf("--runs %d --duration %v", c.Runs, c.Duration)
	if c.Quick {
		text += " --quick"
	}
	return text
}

// A task is a step of an experiment.
type task struct {
	experiment string
	step
}

func (c Config) tasks() (tasks []task) {
	p := planner{fullScale, c.Runs, c.Duration}
	if c.Quick {
		p.scale = quickScale
	}
	for _, e := range experiments {
		if !e.among(c.Only) {
			continue
		}
		for _, s := range e.plan(p) {
			if c.Quick {
				s.setUp, s.check = 300*time.Millisecond, 0
			}
			tasks = append(tasks, task{e.name, s})
		}
	}
	return tasks
}

func estimate(tasks []task) (total time.Duration) {
	for _, t := range tasks {
		total += t.estimate()
	}
	return total
}

// Measure runs experiments and draws the report. An experiment's first run replaces its earlier
// results. A failure ends it, and what had been measured is still saved and drawn.
func Measure(ctx context.Context, config Config) (err error) {
	if err := config.check(); err != nil {
		return err
	}
	all, err := readResults(config.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(config.Dir, 0o755); err != nil {
		return err
	}
	rig, err := startRig(ctx, config.Quick)
	if err != nil {
		return err
	}
	err = errors.Join(config.perform(ctx, rig, all), rig.close())
	if len(all) == 0 {
		return err
	}
	return errors.Join(err, all.draw(config.Dir))
}

func (c Config) perform(ctx context.Context, rig *rig, all results) error {
	versions, err := rig.describe(ctx)
	if err != nil {
		return err
	}
	start, tasks, fresh := time.Now(), c.tasks(), results{}
	now := setting{Date: start.Format(time.DateOnly), Hardware: hardware(), Servers: versions, Flags: c.flags()}
	for i, t := range tasks {
		name := t.experiment + ", " + series{t.run}.label()
		fmt.Fprintf(c.Progress, "[%d/%d, %v gone, about %v left] %s\n",
			i+1, len(tasks), time.Since(start).Round(time.Second), estimate(tasks[i:]).Round(time.Second), name)
		err := t.take(ctx, rig, func(r run) error {
			if fresh[t.experiment] == nil {
				fresh[t.experiment] = &outcome{Setting: now}
			}
			o := fresh[t.experiment]
			o.Runs, all[t.experiment] = append(o.Runs, r), o
			return all.save(c.Dir)
		})
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	fmt.Fprintf(c.Progress, "Every run verified, in %v. The report is in %s.\n", time.Since(start).Round(time.Second), c.Dir)
	return nil
}

// Draw writes the tables and plots of the results in a folder.
func Draw(dir string) error {
	all, err := readResults(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; run without --draw first", err)
	} else if err != nil {
		return err
	}
	return all.draw(dir)
}

func (r results) draw(dir string) error {
	if err := os.WriteFile(filepath.Join(dir, "tables.md"), []byte(r.markdown()), 0o644); err != nil {
		return err
	}
	for _, f := range r.figures() {
		if err := f.save(dir); err != nil {
			return fmt.Errorf("drawing %s: %w", f.name, err)
		}
	}
	return nil
}
