package storetest

import (
	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

var shardsWithTransactions = suite{
	"JointGuardPassesWholeOrNotAtAll": jointGuardPassesWhole,
	"TrialLeavesNothing":              trialLeavesNothing,
	"ShardsHaveGuardsOfTheirOwn":      shardsHaveGuardsOfTheirOwn,
}

const shardedEpoch = firstEpoch + 1

func (s *subject) startShards() {
	s.startCounter()
	testenv.Equal(s, s.historyOf(1), backend.History{StoreID: s.history().StoreID})
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, firstEpoch,
		backend.Epoch{Number: shardedEpoch, Closure: "a"}, backend.Epoch{Number: shardedEpoch, Closure: "b", Routing: 3}))
}

func (s *subject) historyOf(at shard.ID) backend.History {
	h, err := s.conn.History(s.ctx, at)
	testenv.Must(s, err)
	return h
}

// both moves the fences of two shards by one session.
func both(first, second wire.Seq) (joint backend.Joint) {
	for at, from := range []wire.Seq{first, second} {
		joint.Guards = append(joint.Guards, backend.Advance{Shard: shard.ID(at), From: backend.Fence{Epoch: shardedEpoch, Seq: from}, To: from + 1})
	}
	return joint
}

func jointGuardPassesWhole(s *subject) {
	s.startShards()
	testenv.Is(s, s.increment(both(0, 1)), backend.ErrFenced)
	testenv.Is(s, s.increment(both(1, 0)), backend.ErrFenced)
	testenv.Must(s, s.increment(both(0, 0)))
	testenv.Must(s, s.increment(both(0, 1).Guards[1]))
	s.expect("1 2")
	testenv.Equal(s, []wire.Seq{s.historyOf(0).Fence.Seq, s.historyOf(1).Fence.Seq}, []wire.Seq{1, 2})

	// An epoch that a later shard's judge refuses leaves the first as it was.
	refusing := backend.Epoch{Number: shardedEpoch + 1, Judge: func(wire.Seq, []backend.Progress) (wire.Mark, error) { return 0, backend.ErrFenced }}
	testenv.Is(s, s.conn.BeginEpoch(s.ctx, shardedEpoch, backend.Epoch{Number: refusing.Number}, refusing), backend.ErrFenced)
	testenv.Equal(s, s.historyOf(0).Fence.Epoch, shardedEpoch)

	// A shard that the next epoch leaves out is fenced too, and keeps its place.
	testenv.Must(s, s.conn.BeginEpoch(s.ctx, shardedEpoch, backend.Epoch{Number: shardedEpoch + 1}))
	testenv.Is(s, s.increment(both(0, 2).Guards[1]), backend.ErrFenced)
	testenv.Equal(s, s.historyOf(1).Fence, backend.Fence{Epoch: shardedEpoch + 1, Seq: 2})
	testenv.Equal(s, s.historyOf(1).Epochs, []backend.Epoch{{Number: shardedEpoch, Closure: "b", Routing: 3}})
}

func trialLeavesNothing(s *subject) {
	s.startShards()
	trial := both(0, 0)
	trial.Trial = true
	testenv.Must(s, s.increment(trial))
	testenv.Is(s, s.apply(trial, s.statement(wire.Insert, []string{"1", "0"})), backend.ErrRefused)
	s.expect("1 0")
	testenv.Must(s, s.increment(both(0, 0)))
}

func shardsHaveGuardsOfTheirOwn(s *subject) {
	s.startShards()
	_, err := s.conn.Revoke(s.ctx, backend.Ticket{Epoch: shardedEpoch, Shard: 1, Number: 5})
	testenv.Must(s, err)
	testenv.Is(s, s.increment(backend.Ticket{Epoch: shardedEpoch, Shard: 1, Number: 5}), backend.ErrFenced)
	testenv.Must(s, s.increment(backend.Ticket{Epoch: shardedEpoch, Number: 5}))

	progress := backend.Progress{Generation: backend.Generation{ID: 4, Records: 1}, Partition: 2, Done: 1, Epoch: shardedEpoch}
	testenv.Must(s, s.apply(backend.Portion{Progress: progress, Shard: 1}))
	testenv.Equal(s, s.historyOf(1).Partitions, []backend.Progress{progress})
	testenv.Equal(s, len(s.historyOf(0).Partitions), 0)
}
