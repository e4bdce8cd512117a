package commit

import (
	_ "embed"
	"strings"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/local"
	"github.com/cadsdb/cads/lease"
	"github.com/cadsdb/cads/mapping"
)

var (
	//go:embed arithmetic.lua
	arithmeticLua string
	//go:embed entries.lua
	entriesLua string
	//go:embed rows.lua
	rowsLua string
	//go:embed news.lua
	newsLua string
	//go:embed shortcuts.lua
	shortcutsLua string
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
	bufferScript  = newBufferScript()
	prepareScript = onRows(goldenLua, prepareLua)
	joinScript    = onRows(goldenLua, queueLua, partsLua, joinLua)
	finishScript  = onRows(bgt.BufferLua, recordsLua, publishLua, partsLua, finishLua)
	sealScript    = cache.NewScript(partsLua, sealLua)
	inquireScript = lease.NewScript(partsLua, inquireLua)
)

// sessionsLua is rows.lua, with what it needs besides the entries.
var sessionsLua = strings.Join([]string{lease.RulesLua, local.AnnounceLua, mapping.MembersLua, arithmeticLua, rowsLua, newsLua}, "\n")

// onRows builds a script that runs sessions against their entries.
func onRows(parts ...string) cache.Script {
	return cache.NewScript(append([]string{bgt.PendingLua, entriesLua, sessionsLua}, parts...)...)
}

func newBufferScript() cache.Script {
	before, after, _ := strings.Cut(bufferLua, "--[[ scripts.go puts rows.lua here, with what that needs ]]")
	return cache.NewScript(bgt.PendingLua, entriesLua, shortcutsLua, queueLua, publishLua, before, sessionsLua, bgt.BufferLua, recordsLua, after)
}
