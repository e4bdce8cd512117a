-- Fills each entry whose version is still the one that the loader was given, or,
-- with no entries, gives up the loader's leases.
-- An intent keeps its entry's version, and is left alone.
-- ARGV: epoch, the loader's token, then a TTL and an entry for each row, or nothing.
-- Returns: the last generation that has been sealed, the counter 'bypassed', and for each row 1 if
--          its version held.

local token, entries = ARGV[2], readEntries(ROWS)
local moment = call('HMGET', STATE, 'sealed', 'bypassed')
local reply = { moment[1], moment[2] or 0 }
for i = 1, ROWS do
  local ttl, filled = ARGV[1 + 2 * i], ARGV[2 + 2 * i]
  local entry, state = entries[i], stateOf(i, entries[i])
  reply[i + 2] = 0
  if state and state == string.lower(state) and filled and sub(entry, 1, VERSION_SIZE) == sub(filled, 1, VERSION_SIZE) then
    reply[i + 2] = 1
    local set = redis.pcall('SET', KEYS[FIXED + i], filled, 'PX', ttl)
    if type(set) == 'table' and set.err and state == 'f' then
      call('DEL', KEYS[FIXED + i]) -- no room; keep nobody waiting
    end
  elseif state == 'f' and sub(entry, VERSION_SIZE + 2, VERSION_SIZE + 1 + #token) == token then
    call('DEL', KEYS[FIXED + i])
  end
end
return reply
