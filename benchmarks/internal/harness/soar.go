package harness

import "time"

// BG's service level: this share of the operations succeeds within this limit.
const (
	slaPercent = 95
	slaLimit   = 100 * time.Millisecond
)

// bisections narrow the last doubling of the threads down to an eighth.
const bisections = 3

func meetsSLA(prompt, all int64) bool { return all > 0 && 100*prompt >= slaPercent*all }

// searchSoAR doubles the threads from one until the SLA is missed or they reach most, and then
// bisects. It returns the fastest run that met the SLA or, if none did, the first, with the stale
// reads of all runs. A run with a problem ends the search, and is returned with no rating.
func searchSoAR(most int, run func(threads int) (Result, error), progress func(Result)) (Result, error) {
	var best Result
	var soar float64
	var stale int64
	met, missed := 0, 0 // the most threads that met the SLA, and the fewest that did not
	for threads, left := 1, bisections; threads > met; {
		r, err := run(threads)
		if err != nil {
			return r, err
		}
		if progress != nil {
			progress(r)
		}
		if r.SoAR = &soar; r.Stale != nil {
			stale += *r.Stale
			r.Stale = &stale
		}
		switch {
		case r.Problem != nil:
			soar = 0
			return r, nil //nolint:nilerr // the figures of a failed run are shown too
		case r.MetSLA && r.Sustained > soar:
			best, soar = r, r.Sustained
		case threads == 1:
			best = r
		}

		if r.MetSLA {
			met = threads
		} else {
			missed = threads
		}
		switch {
		case missed == 0:
			threads = min(2*threads, most)
		case left == 0:
			return best, nil
		default:
			threads, left = (met+missed)/2, left-1
		}
	}
	return best, nil
}
