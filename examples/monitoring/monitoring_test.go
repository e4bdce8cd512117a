package monitoring_test

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/prom"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const manual = "docs/monitoring.md"

var (
	metricName = regexp.MustCompile(`\bcads_\w+`)
	labelName  = regexp.MustCompile(`(\w+)(?:=|!=|=~|!~)"`)
	grouping   = regexp.MustCompile(`\bby \(([^)]*)\)`)
	family     = regexp.MustCompile(`(?m)^# TYPE (cads_\w+)`)
)

func read(t *testing.T, name string) []byte {
	text, err := os.ReadFile(name)
	testenv.Must(t, err)
	return text
}

// scrape returns the metrics of a client that has written one row.
func scrape(t *testing.T) string {
	type row struct{ ID int }
	provider, handler, err := prom.New()
	testenv.Must(t, err)
	db, ctx := testenv.NewDB(t, dial.SQLite), t.Context()
	db.Do("CREATE TABLE t (id INTEGER PRIMARY KEY)")
	client, err := writeback.Open(ctx, writeback.Config{
		Redis: testenv.Options(t, testenv.Redis(t)), Store: db.Store, Namespace: t.Name(), MeterProvider: provider, Logger: slog.New(slog.DiscardHandler),
	})
	testenv.Must(t, err)
	defer func() { testenv.Must(t, client.Close(ctx)) }()
	table, err := writeback.NewTable[int, row](ctx, client, "t")
	testenv.Must(t, err)
	testenv.Must(t, errors.Join(table.Put(ctx, row{1}), client.Flush(ctx)))

	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequestWithContext(ctx, http.MethodGet, "/metrics", nil))
	testenv.Equal(t, response.Code, http.StatusOK)
	return response.Body.String()
}

// checkQuery fails unless each metric of a query is exported, and each label on one of those.
func checkQuery(t *testing.T, exported, query string) {
	labels := []string{"cads_namespace"}
	for _, match := range labelName.FindAllStringSubmatch(query, -1) {
		labels = append(labels, match[1])
	}
	for _, match := range grouping.FindAllStringSubmatch(query, -1) {
		labels = append(labels, strings.Split(match[1], ", ")...)
	}
	series := ""
	for _, name := range metricName.FindAllString(query, -1) {
		line := regexp.MustCompile(`(?m)^` + name + `\{.*`).FindString(exported)
		if series += line; line == "" && !slices.Contains(labels, name) {
			t.Errorf("%s is not exported, in %s", name, query)
		}
	}
	for _, label := range labels {
		if !regexp.MustCompile(`[{,]` + label + `="`).MatchString(series) {
			t.Errorf("no metric has the label %s, in %s", label, query)
		}
	}
}

func TestEachAlertNamesExportedMetricsAndHasARunbook(t *testing.T) {
	var file struct {
		Groups []struct {
			Rules []struct {
				Alert, Expr string
				Annotations struct{ Runbook string }
			}
		}
	}
	testenv.Must(t, yaml.Unmarshal(read(t, "alerts.yml"), &file))
	exported := scrape(t)
	var alerts []string
	for _, rule := range file.Groups[0].Rules {
		checkQuery(t, exported, rule.Expr)
		testenv.Equal(t, rule.Annotations.Runbook, manual+"#"+strings.ToLower(rule.Alert))
		alerts = append(alerts, "### "+rule.Alert)
	}
	testenv.Equal(t, regexp.MustCompile(`(?m)^### CADS\w+`).FindAllString(string(read(t, "../../"+manual)), -1), alerts)
}

func TestTheDashboardNamesExportedMetrics(t *testing.T) {
	var dashboard struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct{ Targets []struct{ Expr string } }
	}
	testenv.Must(t, json.Unmarshal(read(t, "dashboard.json"), &dashboard))
	exported := scrape(t)
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			checkQuery(t, exported, variable.Query)
		}
	}
	testenv.Equal(t, len(dashboard.Panels) > 0, true)
	for _, panel := range dashboard.Panels {
		testenv.Equal(t, len(panel.Targets) > 0, true)
		for _, target := range panel.Targets {
			checkQuery(t, exported, target.Expr)
		}
	}
}

func TestTheManualListsTheMetricsThatAreExported(t *testing.T) {
	names := func(pattern *regexp.Regexp, text string) (found []string) {
		for _, match := range pattern.FindAllStringSubmatch(text, -1) {
			found = append(found, match[1])
		}
		slices.Sort(found)
		return found
	}
	testenv.Equal(t, names(regexp.MustCompile("(?m)^\\| `(cads_\\w+)`"), string(read(t, "../../"+manual))), names(family, scrape(t)))
}
