package commit

import (
	_ "embed"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/lease"
	"github.com/cadsdb/cads/mapping"
)

var (
	//go:embed arithmetic.lua
	arithmeticLua string
	//go:embed rows.lua
	rowsLua string
	//go:embed news.lua
	newsLua string
	//go:embed counter.lua
	counterLua string
	//go:embed records.lua
	recordsLua string
	//go:embed queue.lua
	queueLua string
	//go:embed publish.lua
	publishLua string
	//go:embed golden.lua
	goldenLua string
	//go:embed parts.lua
	partsLua string
	//go:embed buffer.lua
	bufferLua string
	//go:embed lane.lua
	laneLua string
	//go:embed prepare.lua
	prepareLua string
	//go:embed join.lua
	joinLua string
	//go:embed seal.lua
	sealLua string
	//go:embed finish.lua
	finishLua string
	//go:embed inquire.lua
	inquireLua string
)

var (
	laneScript    = cache.NewScript(laneLua)
	bufferScript  = onRows(bgt.BufferLua, counterLua, recordsLua, queueLua, publishLua, bufferLua)
	prepareScript = onRows(goldenLua, prepareLua)
	joinScript    = onRows(goldenLua, queueLua, partsLua, joinLua)
	finishScript  = onRows(bgt.BufferLua, recordsLua, publishLua, partsLua, finishLua)
	sealScript    = cache.NewScript(partsLua, sealLua)
	inquireScript = lease.NewScript(partsLua, inquireLua)
)

// onRows builds a script that runs sessions against their entries.
func onRows(parts ...string) cache.Script {
	return lease.NewScript(append([]string{local.AnnounceLua, bgt.PendingLua, mapping.MembersLua, arithmeticLua, rowsLua, newsLua}, parts...)...)
}
