package cache

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// heldGrouper has one sender, which has served a lone request, and now needs a tick for each group.
func heldGrouper(t *testing.T) (_ *Grouper[int], tick chan struct{}) {
	t.Helper()
	tick = make(chan struct{}, 1)
	g := NewGrouper(100, func([]int) error {
		<-tick
		return nil
	})
	tick <- struct{}{}
	if err := g.Do(context.Background(), 0, 1); err != nil {
		t.Fatal(err)
	}
	return g, tick
}

func TestALoneCallersOwnFlightIsWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, tick := heldGrouper(t)
		var returned atomic.Int64
		expect := func(want int64) {
			t.Helper()
			if synctest.Wait(); returned.Load() != want {
				t.Errorf("%d calls have returned, want %d", returned.Load(), want)
			}
		}
		call := func() {
			go func() {
				if g.Do(context.Background(), 1, 1) == nil {
					returned.Add(1)
				}
			}()
			synctest.Wait()
		}
		call() // sends its own request
		call() // waits behind it, and has to be woken for
		for n := range int64(2) {
			expect(n)
			tick <- struct{}{}
		}
		expect(2)

		call()
		go func() {
			g.Close()
			returned.Add(1)
		}()
		expect(2)
		tick <- struct{}{}
		expect(4)
	})
}

func TestALoneCallerCanStillGiveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, tick := heldGrouper(t)
		defer g.Close()
		defer close(tick)
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		if err := g.Do(ctx, 1, 1); !errors.Is(err, context.DeadlineExceeded) || !errors.Is(err, ErrMaybeRan) {
			t.Errorf("got %v", err)
		}
	})
}

func TestACallerThatRecoversFromItsSendersPanicCanCallAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGrouper(100, func(group []bool) error {
			if group[0] {
				panic("in a hook")
			}
			return nil
		})
		defer g.Close()
		for _, panics := range []bool{false, true, false} {
			func() {
				defer func() { _ = recover() }()
				if err := g.Do(context.Background(), panics, 1); err != nil || panics {
					t.Errorf("got %v where panics is %t", err, panics)
				}
			}()
		}
	})
}

func TestEachRequestIsSentOnceAndNoSenderHasTwoGroups(t *testing.T) {
	sender := func() func([]*int) error {
		var busy atomic.Bool
		return func(group []*int) error {
			if busy.Swap(true) {
				t.Error("a sender has two groups in flight")
			}
			defer busy.Store(false)
			runtime.Gosched()
			for _, sent := range group {
				*sent++
			}
			return nil
		}
	}
	g := NewGrouper(100, sender(), sender())
	defer g.Close()
	for _, callers := range []int{1, 2, 3, 80, 1, 30} {
		var all sync.WaitGroup
		for range callers {
			all.Go(func() {
				for range 200 {
					sent := 0
					if err := g.Do(context.Background(), &sent, 1); err != nil || sent != 1 {
						t.Errorf("sent %d times: %v", sent, err)
					}
				}
			})
		}
		all.Wait()
	}
}
