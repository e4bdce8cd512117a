-- Included first in every script.
-- KEYS: stamp, state, queue, mapping, leases, lanes, then the entries of any rows.

local STAMP, STATE, QUEUE, MAPPING, LEASES, LANES = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5], KEYS[6]
local FIXED = 6
local ROWS = #KEYS - FIXED
local EPOCH_SIZE, VERSION_SIZE = 9, 22

local call, byte, sub, format = redis.call, string.byte, string.sub, string.format

-- An entry's key is the stamp's with "e:" and the row id in place of "stamp".
local ID_AT = #STAMP - #'stamp' + #'e:' + 1
local function rowID(i)
  return sub(KEYS[FIXED + i], ID_AT)
end

-- Milliseconds by Redis's clock, the same throughout a script.
local instant
local function now()
  if not instant then
    local time = call('TIME')
    instant = tonumber(time[1]) * 1000 + math.floor(tonumber(time[2]) / 1000)
  end
  return instant
end

-- At maxmemory Redis refuses only a script's first write, and never a delete.
-- Scripts that must work then begin with this delete of nothing.
local function ignoreMaxMemory()
  call('HDEL', STATE, '')
end

-- Runs a hash command on a list too long for one unpack, and joins the replies.
local function inSlices(command, key, list)
  local count = #list
  if count <= 4000 then
    return count > 0 and call(command, key, unpack(list)) or {}
  end
  local replies = {}
  for from = 1, count, 4000 do
    local reply = call(command, key, unpack(list, from, math.min(from + 3999, count)))
    if type(reply) == 'table' then
      for i = 1, #reply do
        replies[from + i - 1] = reply[i]
      end
    end
  end
  return replies
end
