-- Runs sessions against the entries, in memory. It writes nothing: the including
-- script does that once every session has been judged. This is the hot path, where
-- each call and each new string counts.
-- ARGV: epoch, the plan (see plan.go), the sessions' records (see wire.AppendSession),
--       the entries' TTL, then the script's own.

local plan, records, ttl = ARGV[2], ARGV[3], ARGV[4]

-- The outcomes, as outcome.go lists them.
local OK, STALE, BUSY, MISS, NOT_FOUND, EXISTS, UNFIT = 'k', 's', 'b', 'm', 'n', 'e', 'u'
local READ, INSERT, PUT, DELETE = byte('ripd', 1, 4)

-- All that this script writes has one version. An entry is a header and its fields.
local version = nextVersion()
local ROW, HEADER = version .. 'r', VERSION_SIZE + 1

-- Returns an empty table with room for some items. Growing one costs more than filling it.
local NOTHING = {}
local function sized(items)
  return { unpack(NOTHING, 1, items < 1000 and items or 1000) }
end

-- By row: its id; its entry; 'r' if it exists, 'a' if absent, '?' if unknown; the size
-- of the entry that is stored; and whether a session has written it.
local FIRST_UNIT = 3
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

-- Returns an entry after an update, or nothing and the reason. The update's fields
-- begin at records[from], and are described by plan[itemAt, itemsEnd). Both lists of
-- fields are in column order, and runs of either are copied whole.
local function updated(entry, from, itemAt, itemsEnd)
  local result, kept, at, size = ROW, HEADER + 1, HEADER + 1, #entry
  local sets = from -- the run records[sets, from) is still to be copied, after result
  while itemAt < itemsEnd do
    local high, low, a, b, c, kind, deltaSize, limitSize = byte(plan, itemAt, itemAt + 7)
    local column, next = high * 256 + low, from + (a * 256 + b) * 256 + c
    local limitAt = itemAt + 8 + deltaSize

    local found, fieldEnd
    while at < size - 1 do
      high, low, c = byte(entry, at, at + 2)
      found, fieldEnd = high * 256 + low, at + 3 + c
      if c == 255 then -- NULL
        fieldEnd = at + 3
      elseif c == 254 then -- four bytes of length follow
        high, low, a, b = byte(entry, at + 3, at + 6)
        fieldEnd = b and at + 7 + ((high * 256 + low) * 256 + a) * 256 + b or math.huge
      end
      if fieldEnd > size + 1 then
        return nil, MISS -- damage, which a load mends
      elseif found >= column then
        break
      end
      at = fieldEnd
    end
    if sets < from and (kind > 0 or kept < at) then
      result, sets = result .. sub(records, sets, from - 1), from
    end

    if kind == 0 then -- a Set
      if kept < at then
        result = result .. sub(entry, kept, at - 1)
      end
    elseif found ~= column then
      return nil, MISS
    else
      local value, delta = sub(entry, at + 3, fieldEnd - 1), sub(plan, itemAt + 8, limitAt - 1)
      local small, sum = kind < 3 and #value < 16 and tonumber(value), nil -- going up (1) or down (2)
      if small and small % 1 == 0 then
        local total = small + delta
        local limit = limitSize < 18 and tonumber(sub(plan, limitAt, limitAt + limitSize - 1)) -- or out of reach
        if not limit or kind == 1 and total <= limit or kind == 2 and total >= limit then
          sum = format('%d', total)
        end
      else
        sum = addExactly(value, delta, sub(plan, limitAt, limitAt + limitSize - 1))
      end
      if not sum then
        return nil, UNFIT
      end
      result, sets = result .. sub(entry, kept, at + 1) .. char(#sum) .. sum, next
    end
    if found == column then
      at = fieldEnd
    end
    kept, from, itemAt = at, next, limitAt + limitSize
  end
  if sets < from or kept <= size then
    return result .. sub(records, sets, from - 1) .. sub(entry, kept)
  end
  return result
end

-- The rows of the steps that have passed, less immediate repeats.
local stepRows, steps = sized(ROWS + 8), 0

-- Runs the unit whose plan and records begin at these places, whole or not at all. It
-- returns the outcome, the number of sessions, where the next plan and records begin,
-- and the owner whose X leases the session ran under.
local function run(planAt, at)
  local a, b, c, d, e, f, g, h, high, low, held = byte(plan, planAt, planAt + 10)
  local nextPlan, nextRecord = planAt + ((a * 256 + b) * 256 + c) * 256 + d, at + ((e * 256 + f) * 256 + g) * 256 + h
  local sessions, holder, me = high * 256 + low, nil, nil
  planAt, at = planAt + 11, at + 4
  if held == 1 then
    me, planAt = sub(plan, planAt, planAt + OWNER_SIZE - 1), planAt + OWNER_SIZE + 13
    holder = anyLeases and holding(me, tonumber(sub(plan, planAt - 13, planAt - 1), 16))
    if not holder then
      return STALE, sessions, nextPlan, nextRecord
    end
  end

  local n, undo, outcome = steps, nil, nil
  while planAt < nextPlan and not outcome do
    local op, checked, idHigh, idLow
    op, checked, high, low, idHigh, idLow, a, b, c, d, e, f = byte(plan, planAt, planAt + 11)
    local i, from, extraAt = high * 256 + low, at + 7 + idHigh * 256 + idLow, planAt + 12
    at, planAt = from + (a * 256 + b) * 256 + c, extraAt + (d * 256 + e) * 256 + f
    if n == 0 or stepRows[n] ~= i then
      n = n + 1
      stepRows[n] = i
    end

    local state, entry = states[i], entries[i]
    if anyLeases and opponent(ids[i], op ~= READ, me) then
      outcome = BUSY
    elseif op == READ then
      if not holder and (written[i] or state == '?' or sub(entry, 1, VERSION_SIZE) ~= sub(plan, extraAt, planAt - 1)) then
        outcome = STALE
      end
    else
      if planAt < nextPlan then -- a later step may yet fail
        undo = { next = undo, row = i, state = state, entry = entry, written = written[i] }
      end
      if op == DELETE then
        state, entry = 'a', version .. 'a'
      elseif op == PUT or op == INSERT and state == 'a' then
        -- To save copying a long row twice, the bytes before it stand in for the header.
        state, entry = 'r', at - from > 256 and from > HEADER and sub(records, from - HEADER, at - 1) or ROW .. sub(records, from, at - 1)
      elseif state == '?' then
        outcome = MISS
      elseif op == INSERT then
        outcome = EXISTS
      elseif state == 'a' then
        outcome = NOT_FOUND
      else
        entry, outcome = updated(entry, from, extraAt, planAt)
      end
      -- The client has run a checked write on a valid read. If the entry cannot follow,
      -- the entry goes.
      if outcome and checked == 1 then
        state, outcome = '?', nil
      end
      if not outcome then
        states[i], entries[i], written[i] = state, entry, true
      end
    end
  end

  if not outcome then
    steps = n
    return OK, sessions, nextPlan, nextRecord, holder
  end
  while undo do
    local i = undo.row
    states[i], entries[i], written[i], undo = undo.state, undo.entry, undo.written, undo.next
  end
  return outcome, sessions, nextPlan, nextRecord
end
