-- Takes the lease to fill each row that is not cached. The lease sits in the entry:
-- a fresh version, 'f', the loader's token and a deadline. So a commit voids it.
-- ARGV: epoch, the loader's token, milliseconds to hold, the entries' TTL.
-- Returns: the last session known to be applied, then for each row a code, a text,
-- and the last buffered group that wrote it. The codes:
--   hit    the text is the entry
--   fill   load the row; the text is the version to fill it under
--   wait   someone is loading it
--   busy   a golden owner is writing it; the text is its name
--   stuck  that owner is overdue; the text describes it
--   full   load the row, but Redis has no room to cache it

local token, holdFor, ttl = ARGV[2], tonumber(ARGV[3]), ARGV[4]
local TOKEN_AT = VERSION_SIZE + 2
useLeases()

local fresh
local function miss(i, entry)
  local state = stateOf(i, entry)
  if state == 'r' or state == 'a' then
    return 'hit', entry
  end
  local writer = anyLeases and opponent(rowID(i), false)
  if writer and writer.state == 'g' then
    if overdue(writer) == '' then
      return 'busy', writer.name
    end
    return 'stuck', overdue(writer)
  end

  local version
  if state == 'f' then
    local deadline = tonumber(sub(entry, TOKEN_AT + #token)) or 0
    if deadline > now() and sub(entry, TOKEN_AT, TOKEN_AT + #token - 1) ~= token then
      return 'wait', ''
    end
    -- The row has not changed, so the slow loader may still fill it too.
    version = sub(entry, 1, VERSION_SIZE)
  else
    version = fresh or epoch .. format('%013x', clock + 1)
  end
  local set = redis.pcall('SET', KEYS[FIXED + i], version .. 'f' .. token .. format('%d', now() + holdFor), 'PX', ttl)
  if type(set) == 'table' and set.err then
    return 'full', ''
  end
  if state ~= 'f' and not fresh then
    fresh = nextVersion()
    call('HSET', STATE, 'clock', clock)
  end
  return 'fill', version
end

local reply, entries = { applied }, readEntries(ROWS)
for i = 1, ROWS do
  reply[3 * i - 1], reply[3 * i] = miss(i, entries[i])
  reply[3 * i + 1] = call('HGET', MAPPING, rowID(i)) or ''
end
return reply
