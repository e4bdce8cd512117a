-- The buffered write of one record, for the scripts that add to it. It needs fields.lua.
--
-- It is a list of changes, laid out as in a session's record but with no row ids. They hold
-- values and no increments, so applying them twice does no harm. A small change is appended.
-- Once those outweigh half of the first, the list is read, compacted and written back.

local extend, saveBuffers

local function useBuffers()
  local INSERT, PUT, UPDATE, DELETE = byte('ipud', 1, 4)
  local HEADER, DELETED = 7, 'd\0\0\0\0\0\0'

  local function encode(op, fields)
    local size = #fields
    return char(op, 0, 0, math.floor(size / 16777216), math.floor(size / 65536) % 256, math.floor(size / 256) % 256, size % 256) .. fields
  end

  local function changeEnd(buffer, at)
    local a, b, c, d = byte(buffer, at + 3, at + 6)
    return d and at + HEADER + ((a * 256 + b) * 256 + c) * 256 + d or #buffer + 1
  end

  -- Returns a delete, one other change, or both, that do what a list does.
  local function compact(buffer)
    local deleted, op, starts, at = '', UPDATE, {}, 1
    while at <= #buffer do
      local this = byte(buffer, at)
      if this == DELETE then
        deleted, op, starts = DELETED, UPDATE, {}
      elseif this == INSERT then
        op, starts = INSERT, { at }
      else
        if this == PUT and op == UPDATE then
          op = PUT
        end
        starts[#starts + 1] = at
      end
      at = changeEnd(buffer, at)
    end
    if #starts == 0 then
      return deleted
    end

    local columns, places, older = {}, {}, false
    for n = #starts, 1, -1 do
      local stop = changeEnd(buffer, starts[n])
      at = starts[n] + HEADER
      while at < stop - 2 do
        local high, low, size = byte(buffer, at, at + 2)
        local column = high * 256 + low
        if not places[column] then
          columns[#columns + 1] = column
          places[column], older = at, n < #starts
        end
        at = size < 254 and at + 3 + size or fieldEnd(buffer, at)
      end
    end
    if not older then
      return deleted .. encode(op, sub(buffer, starts[#starts] + HEADER))
    end
    table.sort(columns)
    for n = 1, #columns do
      at = places[columns[n]]
      columns[n] = sub(buffer, at, fieldEnd(buffer, at) - 1)
    end
    return deleted .. encode(op, table.concat(columns))
  end

  -- Returns a buffered write, which may be false, with a change after it. With no
  -- operation, the change is another buffered write.
  function extend(buffer, op, change)
    if op == DELETE then
      return DELETED
    elseif op then
      change = encode(op, change)
    end
    if not buffer then
      return change
    end
    local first = changeEnd(buffer, 1) - 1
    local appended = #buffer - first + #change
    if appended <= 64 or appended <= first / 2 then
      return buffer .. change
    end
    return compact(buffer .. change)
  end

  -- Stores fields and values in the open generation. fresh has the rows that were clean in it,
  -- and growth is how many bytes the buffered writes have gained.
  function saveBuffers(pairs, fresh, growth)
    if #fresh > 0 then
      for n = 1, #fresh do
        local id = fresh[n]
        growth = growth + 2 * #id + 90
        fresh[n] = char(math.floor(#id / 256), #id % 256) .. id
      end
      local count = call('HINCRBY', STATE, 'dirty', #fresh)
      call('XADD', keyOf('open:pending'), format('%d-0', count), 'r', table.concat(fresh))
      if count == #fresh then -- Redis keeps a hash of short values as a list, which it searches from end to end
        call('HSET', keyOf('open:writes'), '#', string.rep('#', 257))
        call('HSET', STATE, 'open_since', format('%d', now()))
      end
    end
    inSlices('HSET', keyOf('open:writes'), pairs, 1, #pairs)
    if growth ~= 0 then
      call('HINCRBY', STATE, 'open_bytes', format('%d', growth))
    end
  end
end

-- A change to a list or a query that follows from a per-record write leaves a note in the
-- generation, under this field. There are only so many, whatever the number of entries.
local function noteOf(id)
  return '#' .. sub(redis.sha1hex(id), 1, 3)
end
