-- Included after entries.lua. Runs any session against the entries.

local READ, INSERT, PUT, UPDATE, DELETE, EXEC, VOID, ADJUST = byte('ripudsxa', 1, 8)

local UNRECORDED, INCREMENTS = 2, 4 -- the flags, as plan.go lists them

-- A query's entry is dropped once this many bytes of changes have piled up behind its result.
local MAX_ADJUSTMENTS = 16384

-- Returns an entry after an update, or nothing and the reason. The update's fields
-- begin at source[from], and are described by plan[itemAt, itemsEnd). Both lists of
-- fields are in column order, and runs of either are copied whole.
local function updated(entry, source, from, itemAt, itemsEnd)
  local result, kept, at, size = ROW, HEADER + 1, HEADER + 1, #entry
  local sets = from -- the run source[sets, from) is still to be copied, after result
  while itemAt < itemsEnd do
    local high, low, a, b, c, kind, deltaSize, limitSize = byte(plan, itemAt, itemAt + 7)
    local column, next = high * 256 + low, from + (a * 256 + b) * 256 + c
    local limitAt = itemAt + 8 + deltaSize

    local found, foundEnd
    while at < size - 1 do
      high, low, c = byte(entry, at, at + 2)
      found, foundEnd = high * 256 + low, at + 3 + c
      if c == 255 then -- NULL
        foundEnd = at + 3
      elseif c == 254 then -- four bytes of length follow
        high, low, a, b = byte(entry, at + 3, at + 6)
        foundEnd = b and at + 7 + ((high * 256 + low) * 256 + a) * 256 + b or math.huge
      end
      if foundEnd > size + 1 then
        return nil, MISS -- damage, which a load mends
      elseif found >= column then
        break
      end
      at = foundEnd
    end
    if sets < from and (kind > 0 or kept < at) then
      result, sets = result .. sub(source, sets, from - 1), from
    end

    if kind == 0 then -- a Set
      if kept < at then
        result = result .. sub(entry, kept, at - 1)
      end
    elseif found ~= column then
      return nil, MISS
    else
      local value, delta = sub(entry, at + 3, foundEnd - 1), sub(plan, itemAt + 8, limitAt - 1)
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
      at = foundEnd
    end
    kept, from, itemAt = at, next, limitAt + limitSize
  end
  if sets < from or kept <= size then
    return result .. sub(source, sets, from - 1) .. sub(entry, kept)
  end
  return result
end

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

  local n, done, undo, outcome = steps, deeds, nil, nil
  while planAt < nextPlan and not outcome do
    local op, flags, idHigh, idLow, source, from, to
    op, flags, high, low, idHigh, idLow, a, b, c, d, e, f = byte(plan, planAt, planAt + 11)
    local i, extraAt = high * 256 + low, planAt + 12
    local extraEnd = extraAt + (d * 256 + e) * 256 + f
    if flags < UNRECORDED then
      source, from = records, at + 7 + idHigh * 256 + idLow
      to = from + (a * 256 + b) * 256 + c
      at, planAt = to, extraEnd
      if n == 0 or stepRows[n] ~= i then
        n = n + 1
        stepRows[n] = i
      end
    else
      source, from = plan, extraEnd
      to = from + (a * 256 + b) * 256 + c
      planAt = to
    end

    local state, entry = states[i], entries[i]
    if leased[i] and op ~= EXEC and opponent(ids[i], op ~= READ, me) then
      outcome = BUSY
    elseif op == READ then
      if not holder and (written[i] or state == '?' or sub(entry, 1, VERSION_SIZE) ~= sub(plan, extraAt, extraEnd - 1)) then
        outcome = STALE
      end
    elseif op ~= EXEC then
      if planAt < nextPlan then -- a later step may yet fail
        undo = { next = undo, row = i, state = state, entry = entry, written = written[i] }
      end
      local member, whole
      if op == UPDATE and state == 'r' then
        entry, outcome = updated(entry, source, from, extraAt, extraEnd)
      elseif op == PUT or op == INSERT and state == 'a' then
        state, entry = 'r', entryOf(source, from, to)
      elseif op == DELETE then
        state, entry = 'a', version .. 'a'
      elseif op == ADJUST and state == 'r' and #entry - fieldEnd(entry, HEADER + 1) < MAX_ADJUSTMENTS then
        entry = ROW .. sub(entry, HEADER + 1) .. sub(source, from, to - 1)
      elseif op == VOID and state == 'r' and extraAt < extraEnd then
        entry, member = ROW .. sub(entry, HEADER + 1), sub(plan, extraAt, extraEnd - 1)
      elseif op == VOID or op == ADJUST then
        state, whole = '?', not string.find(ids[i], ':', 1, true)
        local prefix = ids[i] .. ':'
        -- Only a table's entries can come back within a group.
        for other = 1, whole and (not written[i] or tonumber(ids[i])) and ROWS or 0 do
          if states[other] ~= '?' and sub(ids[other], 1, #prefix) == prefix then
            undo = { next = undo, row = other, state = states[other], entry = entries[other], written = written[other] }
            states[other] = '?'
          end
        end
      elseif state == '?' then
        outcome = MISS
      else
        outcome = op == INSERT and EXISTS or NOT_FOUND
      end
      -- The client has run a checked write on a valid read. If the entry cannot follow,
      -- the entry goes.
      if outcome and flags % 2 == 1 then
        state, outcome = '?', nil
      end
      if not outcome then
        whole = whole and not written[i]
        if flags >= UNRECORDED or member or whole then
          done = { next = done, row = i, op = op, flags = flags, from = from, to = to, entry = entry, member = member, whole = whole }
        end
        states[i], entries[i] = state, entry
        if flags < UNRECORDED then
          written[i] = QUEUED
        elseif not written[i] then
          written[i] = true
        end
      end
    end
  end

  if not outcome then
    steps, deeds = n, done
    return OK, sessions, nextPlan, nextRecord, holder
  end
  while undo do
    local i = undo.row
    states[i], entries[i], written[i], undo = undo.state, undo.entry, undo.written, undo.next
  end
  return outcome, sessions, nextPlan, nextRecord
end

-- Carries the deeds out on lists and families, and returns them oldest first.
local function finishDeeds()
  local ordered, count, deed = {}, 0, deeds
  while deed do
    count, deed = count + 1, deed.next
  end
  deed = deeds
  for n = count, 1, -1 do
    ordered[n] = deed
    deed = deed.next
  end
  for n = 1, count do
    deed = ordered[n]
    local i = deed.row
    if deed.whole then
      disown(ids[i])
    elseif deed.member and states[i] == 'r' and not changeMembers(ids[i], deed.member) then
      states[i] = '?'
    end
  end
  return ordered
end
