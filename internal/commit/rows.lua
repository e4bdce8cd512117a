-- Runs sessions against the entries, in memory. It writes no entry: the including
-- script does that once every session has been judged.
--
-- A session is a record (see wire.AppendChange) and a plan (see appendPlan).

-- The outcomes, as outcome.go lists them.
local OK, STALE, BUSY, MISS, NOT_FOUND, EXISTS, UNFIT = 'k', 's', 'b', 'm', 'n', 'e', 'u'
local READ, INSERT, PUT, UPDATE, DELETE = byte('ripud', 1, 5)
local LONG_LENGTH, NULL_LENGTH, INC_BIT = 254, 255, 32768

-- By row: 'r' if it exists, 'a' if absent, '?' if unknown; its fields; the version
-- of its entry, or WRITTEN once a session has changed it; and its id.
local WRITTEN = 'written'
local states, bodies, versions, ids = {}, {}, {}, {}
for i = 1, ROWS do
  ids[i] = rowID(i)
end

local function fetch(i)
  local entry, state = entryOf(i)
  if state == 'r' or state == 'a' then
    states[i], bodies[i], versions[i] = state, sub(entry, VERSION_SIZE + 2), sub(entry, 1, VERSION_SIZE)
  else
    states[i] = '?'
  end
end

-- Returns a field's column, where its text begins, and where the next field does.
local function fieldAt(s, at)
  local high, low, size = byte(s, at, at + 2)
  if size == NULL_LENGTH then
    return high * 256 + low, at + 3, at + 3
  elseif size == LONG_LENGTH then
    local a, b, c, d = byte(s, at + 3, at + 6)
    return high * 256 + low, at + 7, at + 7 + ((a * 256 + b) * 256 + c) * 256 + d
  end
  return high * 256 + low, at + 3, at + 3 + size
end

-- Returns the fields after an update, or nothing and the reason. The update's own
-- fields are record[from, to), and its limits begin at plan[limitAt].
local function updated(body, record, from, to, plan, limitAt)
  local replacements, deltas, limits, order = {}, nil, nil, {}
  while from < to do
    local column, text, next = fieldAt(record, from)
    if column >= INC_BIT then
      column, deltas, limits = column - INC_BIT, deltas or {}, limits or {}
      deltas[column] = sub(record, text, next - 1)
      limits[column] = sub(plan, limitAt + 1, limitAt + byte(plan, limitAt))
      limitAt = limitAt + 1 + #limits[column]
      replacements[column] = true
    else
      replacements[column] = sub(record, from, next - 1)
    end
    order[#order + 1] = column
    from = next
  end

  local pieces, count, kept, at, left, size = {}, 0, 1, 1, #order, #body
  while at <= size and left > 0 do
    local column, text, next = fieldAt(body, at)
    local field = replacements[column]
    if field == true then
      local sum = addWithin(sub(body, text, next - 1), deltas[column], limits[column])
      if not sum then
        return nil, UNFIT
      end
      field = string.char(math.floor(column / 256), column % 256, #sum) .. sum
    end
    if field then
      pieces[count + 1], pieces[count + 2] = sub(body, kept, at - 1), field
      count, kept, left, replacements[column] = count + 2, next, left - 1, nil
    end
    at = next
  end
  pieces[count + 1] = sub(body, kept)

  for i = 1, left > 0 and #order or 0 do -- columns that the entry lacks
    local field = replacements[order[i]]
    if field == true then
      return nil, MISS
    end
    pieces[#pieces + 1] = field
  end
  return table.concat(pieces)
end

-- Judges one write. It returns the row's next state and fields, or nothing and the reason.
local function step(op, i, record, from, to, plan, limitAt)
  if op == PUT then
    return 'r', sub(record, from, to - 1)
  elseif op == DELETE then
    return 'a', ''
  end
  if not states[i] then
    fetch(i)
  end
  local state = states[i]
  if state == '?' then
    return nil, MISS
  elseif op == INSERT then
    if state == 'r' then
      return nil, EXISTS
    end
    return 'r', sub(record, from, to - 1)
  elseif state == 'a' then
    return nil, NOT_FOUND
  end
  -- A damaged entry fails its own session only.
  local ran, body, reason = pcall(updated, bodies[i], record, from, to, plan, limitAt)
  if ran and body then
    return 'r', body
  end
  return nil, ran and reason or MISS
end

-- The steps of the session that ran last: each one's row, and whether it writes.
local stepRows, stepWrites = {}, {}

-- Runs a session whole or not at all. It returns the outcome, the number of steps,
-- and the owner whose X leases the session ran under.
local function run(plan, record)
  local planAt, holder, me = 2, nil, nil
  if byte(plan) == 1 then
    me, planAt = sub(plan, 2, 1 + OWNER_SIZE), 2 + OWNER_SIZE + 13
    holder = holding(me, tonumber(sub(plan, 2 + OWNER_SIZE, planAt - 1), 16))
    if not holder then
      return STALE
    end
  end

  local at, size, steps, undo, outcome = 1, #record, 0, nil, OK
  while at <= size do
    local op, idHigh, idLow, a, b, c, d = byte(record, at, at + 6)
    local from = at + 7 + idHigh * 256 + idLow
    at = from + ((a * 256 + b) * 256 + c) * 256 + d
    local rowHigh, rowLow, checked, extraHigh, extraLow = byte(plan, planAt, planAt + 4)
    local i, extraAt = rowHigh * 256 + rowLow, planAt + 5
    planAt = extraAt + extraHigh * 256 + extraLow
    steps = steps + 1
    stepRows[steps], stepWrites[steps] = i, op ~= READ

    if anyLeases and opponent(ids[i], op ~= READ, me) then
      outcome = BUSY
      break
    elseif op ~= READ then
      local state, body = step(op, i, record, from, at, plan, extraAt)
      if not state and checked == 0 then
        outcome = body
        break
      end
      if at <= size then -- a later step may yet fail
        undo = undo or {}
        undo[#undo + 1] = { row = i, state = states[i], body = bodies[i], version = versions[i] }
      end
      -- The client has run a checked write on a valid read. If the entry cannot
      -- follow, the entry goes.
      states[i], bodies[i], versions[i] = state or '?', body, WRITTEN
    elseif not holder then
      if not states[i] then
        fetch(i)
      end
      if versions[i] ~= sub(plan, extraAt, planAt - 1) then
        outcome = STALE
        break
      end
    end
  end

  for n = outcome ~= OK and undo and #undo or 0, 1, -1 do
    local was = undo[n]
    states[was.row], bodies[was.row], versions[was.row] = was.state, was.body, was.version
  end
  return outcome, steps, holder
end
