// Package monitoring holds Prometheus alert rules and a Grafana dashboard. Its tests keep them,
// and docs/monitoring.md, in step with what a client exports.
package monitoring
