-- Adds the deeds on per-record tables to the open generation.
local function bufferRecords(ordered)
  useBuffers()

  -- Returns an update's fields, with the value that each increment has left in the entry.
  local function values(deed)
    local fields, at, entry, entryAt = '', deed.from, deed.entry, HEADER + 1
    while at < deed.to do
      local high, low = byte(plan, at, at + 1)
      local next = fieldEnd(plan, at)
      if high < 128 then
        fields = fields .. sub(plan, at, next - 1)
      else
        local a, b = byte(entry, entryAt, entryAt + 1)
        while a ~= high - 128 or b ~= low do
          entryAt = fieldEnd(entry, entryAt)
          a, b = byte(entry, entryAt, entryAt + 1)
        end
        fields = fields .. sub(entry, entryAt, fieldEnd(entry, entryAt) - 1)
      end
      at = next
    end
    return fields
  end

  local places, rows, pairs = {}, {}, {}
  for n = 1, #ordered do
    local deed = ordered[n]
    local derived = deed.op == VOID or deed.op == ADJUST
    if deed.flags >= UNRECORDED and not places[deed.row] then
      if derived then
        places[deed.row] = 0
        pairs[#pairs + 1] = noteOf(ids[deed.row])
        pairs[#pairs + 1] = ''
      else
        rows[#rows + 1] = ids[deed.row]
        places[deed.row] = #rows
      end
    end
  end

  local buffers, fresh, growth = inSlices('HMGET', keyOf('open:writes'), rows, 1, #rows), {}, 0
  for n = 1, #ordered do
    local deed = ordered[n]
    local place = deed.flags >= UNRECORDED and places[deed.row] or 0
    if place > 0 then
      if not buffers[place] then
        fresh[#fresh + 1] = rows[place]
      else
        growth = growth - #buffers[place]
      end
      buffers[place] = extend(buffers[place], deed.op, deed.flags >= INCREMENTS and values(deed) or sub(plan, deed.from, deed.to - 1))
      growth = growth + #buffers[place]
    end
  end
  for place = 1, #rows do
    pairs[#pairs + 1] = rows[place]
    pairs[#pairs + 1] = buffers[place]
  end
  saveBuffers(pairs, fresh, growth)
end

-- Carries out the deeds, and returns their mark or '0'.
local function publishDeeds()
  local deed = deeds
  -- A note would be of no use in a shard that gets none of the records.
  while deed and (deed.flags < UNRECORDED or deed.op == VOID or deed.op == ADJUST) do
    deed = deed.next
  end
  if not deed then
    finishDeeds()
    return '0'
  end
  local mark = format('%d', call('HINCRBY', STATE, 'mark', 1))
  bufferRecords(finishDeeds())
  return mark
end
