package main

import (
	"context"
	"strings"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"

	"github.com/cadsdb/cads/internal/telemetry"
)

// metricLines describes a client's instruments. Prometheus's names follow from their names, kinds and units.
func metricLines() ([]string, error) {
	meter := &notingMeter{}
	recorder, err := telemetry.New(provider{meter: meter}, nil, "")
	if err != nil {
		return nil, err
	}
	defer recorder.Close()
	err = recorder.Watch(func(context.Context) telemetry.Sample { return telemetry.Sample{} })
	return meter.lines, err
}

type provider struct {
	noop.MeterProvider
	meter metric.Meter
}

func (p provider) Meter(string, ...metric.MeterOption) metric.Meter { return p.meter }

// A notingMeter notes the kinds of instrument that package telemetry makes. Asking it for another kind
// panics, so none is missed.
type notingMeter struct {
	metric.Meter
	lines []string
}

func (m *notingMeter) note(name, kind, unit string) {
	m.lines = append(m.lines, strings.TrimSpace("metric "+name+", "+kind+" "+unit))
}

func (m *notingMeter) Float64Histogram(name string, options ...metric.Float64HistogramOption) (metric.Float64Histogram, error) {
	m.note(name, "histogram", metric.NewFloat64HistogramConfig(options...).Unit())
	return noop.Float64Histogram{}, nil
}

func (m *notingMeter) Int64ObservableCounter(name string, options ...metric.Int64ObservableCounterOption) (metric.Int64ObservableCounter, error) {
	m.note(name, "counter", metric.NewInt64ObservableCounterConfig(options...).Unit())
	return noop.Int64ObservableCounter{}, nil
}

func (m *notingMeter) Int64ObservableUpDownCounter(name string, options ...metric.Int64ObservableUpDownCounterOption) (metric.Int64ObservableUpDownCounter, error) {
	m.note(name, "up-down counter", metric.NewInt64ObservableUpDownCounterConfig(options...).Unit())
	return noop.Int64ObservableUpDownCounter{}, nil
}

func (m *notingMeter) Int64ObservableGauge(name string, options ...metric.Int64ObservableGaugeOption) (metric.Int64ObservableGauge, error) {
	m.note(name, "gauge", metric.NewInt64ObservableGaugeConfig(options...).Unit())
	return noop.Int64ObservableGauge{}, nil
}

func (m *notingMeter) Float64ObservableGauge(name string, options ...metric.Float64ObservableGaugeOption) (metric.Float64ObservableGauge, error) {
	m.note(name, "gauge", metric.NewFloat64ObservableGaugeConfig(options...).Unit())
	return noop.Float64ObservableGauge{}, nil
}

func (*notingMeter) RegisterCallback(metric.Callback, ...metric.Observable) (metric.Registration, error) {
	return noop.Registration{}, nil
}
