package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/writeback"
)

func doctorCommand() *cobra.Command {
	var strict bool
	cmd := &cobra.Command{
		Use:   "doctor [TABLE...]",
		Short: "Check the servers and the tables, and give the cure for each problem",
		Long: "Checks versions, the eviction policy, persistence, replicas, privileges, and the hazards of the namespace's tables\n" +
			"and of any others that are named. Give it the applications' config file and credentials. It creates nothing.",
		Example: "  cads doctor --config cads.yaml\n  cads doctor orders order_lines --strict",
		RunE: func(cmd *cobra.Command, tables []string) error {
			d, err := reachExisting(cmd)
			if err != nil {
				return err
			}
			defer d.close()
			findings, err := writeback.Diagnose(cmd.Context(), d.Config, tables...)
			if err != nil {
				return err
			}
			if slices.ContainsFunc(findings, func(f writeback.Finding) bool { return f.Subject == "namespace" && f.Level == writeback.SeverityOK }) {
				findings = append(findings, diagnoseBacklog(cmd.Context(), d.toolConfig(false))...)
			}
			var r doctorReport
			for _, f := range findings {
				r.add(findingReport(f))
			}
			if err := show(cmd, r); err != nil || r.Failures == 0 && (!strict || r.Warnings == 0) {
				return err
			}
			return errors.New("found " + count(r.Failures, "failure") + " and " + count(r.Warnings, "warning"))
		},
	}
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on warnings too")
	return withJSON(withServers(cmd))
}

func diagnoseBacklog(ctx context.Context, config writeback.Config) []writeback.Finding {
	var status writeback.Status
	client, err := writeback.Attach(ctx, config)
	if err == nil {
		status, err = client.Inspector().Status(ctx)
		err = errors.Join(err, client.Close(ctx))
	}
	if err != nil {
		return []writeback.Finding{{Level: writeback.SeverityFailure, Subject: "backlog", Fact: "it cannot be read: " + err.Error(), Cure: "mend the failures above"}}
	}
	backlog := writeback.Finding{Level: writeback.SeverityOK, Subject: "backlog", Fact: count(status.Sessions+status.Records, "write")}
	if status.Age > time.Minute+config.BGT.Delay {
		backlog.Level, backlog.Cure = writeback.SeverityWarning, "start `cads worker`, or read the log of the process that should be applying it"
		backlog.Fact += ", and the oldest has waited " + roughly(status.Age.Seconds())
	}
	if status.Rejected <= 0 {
		return []writeback.Finding{backlog}
	}
	return []writeback.Finding{backlog, {
		Level: writeback.SeverityWarning, Subject: "rejected", Fact: count(status.Rejected, "write") + " that the store refused", Cure: "see `cads rejected list`, and retry or discard each",
	}}
}

type doctorReport struct {
	Failures int64           `json:"failures"`
	Warnings int64           `json:"warnings"`
	Findings []findingReport `json:"findings"`
}

type findingReport struct {
	Level   writeback.Severity `json:"level"`
	Subject string             `json:"subject"`
	Fact    string             `json:"fact"`
	Cure    string             `json:"cure,omitempty"`
}

func (r *doctorReport) add(f findingReport) {
	switch r.Findings = append(r.Findings, f); f.Level {
	case writeback.SeverityFailure:
		r.Failures++
	case writeback.SeverityWarning:
		r.Warnings++
	case writeback.SeverityOK:
	}
}

func (r doctorReport) print(t *table) {
	for _, f := range r.Findings {
		if t.row(string(f.Level), f.Subject, f.Fact); f.Cure != "" {
			t.row("", "", "cure: "+f.Cure)
		}
	}
}
