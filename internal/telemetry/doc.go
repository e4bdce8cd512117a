// Package telemetry turns what a client does into OpenTelemetry metrics and spans. It links only
// the API, and docs/monitoring.md lists what it reports.
//
// Its invariants: a nil Recorder does nothing and allocates nothing; and no key or value leaves
// the process, so an error is reported by its class and never by its message.
package telemetry
