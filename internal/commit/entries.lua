-- Reads the entries that a plan's sessions run against. Those run in memory, and the including
-- script writes once every one has been judged. This is the hot path, where each call, each new
-- string and each function that is defined counts.
-- ARGV: epoch, the plan (see plan.go), the sessions' records (see wire.AppendSession),
--       the entries' TTL, the layout's revision or '' if leases do not count, then the script's own.

local plan, records, ttl = ARGV[2], ARGV[3], ARGV[4]

-- The outcomes, as outcome.go lists them.
local OK, STALE, BUSY, MISS, NOT_FOUND, EXISTS, UNFIT = 'k', 's', 'b', 'm', 'n', 'e', 'u'

-- All that this script writes has one version. An entry is a header and its fields.
local version = nextVersion()
local ROW, HEADER = version .. 'r', VERSION_SIZE + 1

-- Returns an empty table with room for some items. Growing one costs more than filling it.
local NOTHING = {}
local function sized(items)
  return { unpack(NOTHING, 1, items < 1000 and items or 1000) }
end

-- By row: its id; its entry; 'r' if it exists, 'a' if absent, '?' if unknown; the size
-- of the entry that is stored; and whether a session has written it, which is QUEUED
-- if that is in the records.
local FIRST_UNIT, QUEUED = 3, 1
local ids, states, sizes, written = sized(ROWS), sized(ROWS), sized(ROWS), sized(ROWS)
local entries = readEntries(byte(plan) * 256 + byte(plan, 2))
for i = 1, ROWS do
  local entry = entries[i]
  local state = entry and stateOf(i, entry)
  if state == 'r' or state == 'a' then
    states[i], sizes[i] = state, #entry
  else
    states[i] = '?'
  end
  ids[i] = sub(KEYS[FIXED + i], ID_AT)
end

-- Returns the entry of a row whose fields are source[from, to). To save copying a long row twice,
-- the bytes before it stand in for the header until it is stored.
local function entryOf(source, from, to)
  return to - from > 256 and from > HEADER and sub(source, from - HEADER, to - 1) or ROW .. sub(source, from, to - 1)
end

-- By row, whether anyone may have a lease on it. A small table of leases is cheaper to read whole
-- than to ask about each row.
local leased = NOTHING
if leaseFields > 1 and ARGV[5] ~= '' then
  local few, fields = leaseFields < 6 * ROWS, {}
  for _, field in ipairs(few and call('HKEYS', LEASES) or NOTHING) do
    if byte(field) == 104 then -- h
      fields[sub(field, 2)] = true
      few = few and string.find(field, ':', 1, true) ~= nil
    end
  end
  leased = sized(ROWS)
  for i = 1, ROWS do
    leased[i] = not few or fields[ids[i]] or not string.find(ids[i], ':', 1, true)
  end
end

-- The rows of the steps that have passed, less immediate repeats.
local stepRows, steps = sized(ROWS + 8), 0

-- The steps that have passed and leave more to do than storing an entry, newest first:
-- those that are not in the records, and those on lists and families.
local deeds
