-- Included first in every script.
-- KEYS: stamp, state, queue, mapping, leases, lanes, then the entries of any rows.

local STAMP, STATE, QUEUE, MAPPING, LEASES, LANES = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5], KEYS[6]
-- On Cluster the bare prefix comes last. No such key exists, so Redis refuses the script
-- while the slot migrates. Otherwise it could stop halfway, at a key that has left.
if #KEYS[#KEYS] == #STAMP - #'stamp' then
  KEYS[#KEYS] = nil
end
local FIXED = 6
local ROWS = #KEYS - FIXED
local EPOCH_SIZE, VERSION_SIZE = 9, 22

local call, tonumber = redis.call, tonumber
local byte, char, format, sub = string.byte, string.char, string.format, string.sub

-- An entry's key is the stamp's with "e:" and the row id in place of "stamp".
local ID_AT = #STAMP - #'stamp' + #'e:' + 1
local function rowID(i)
  return sub(KEYS[FIXED + i], ID_AT)
end

-- Returns one of the namespace's other keys (see keys.go). They share the hash tag.
local function keyOf(name)
  return sub(STAMP, 1, -#'stamp' - 1) .. name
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

-- Runs a command on list[from..to], after a key if there is one, and joins the replies.
-- It goes in slices, as unpack has a limit.
local function inSlices(command, key, list, from, to)
  local replies
  for at = from, to, 4000 do
    local last = to - at < 4000 and to or at + 3999
    local reply = key and call(command, key, unpack(list, at, last)) or call(command, unpack(list, at, last))
    if not replies then
      replies = reply
    elseif type(reply) == 'table' then
      for i = 1, #reply do
        replies[at - from + i] = reply[i]
      end
    end
  end
  return replies or {}
end
