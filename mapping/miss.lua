-- Takes the lease to fill each row that is not cached. The lease sits in the entry:
-- a fresh version, 'f', the loader's token and a deadline. So a commit voids it.
-- ARGV: epoch, the loader's token, milliseconds to hold, the entries' TTL, and for a query the
--       layout's revision, otherwise -1.
-- Returns: the fields of a moment (see miss.go). Then for each row a code, a text, the last
-- buffered group that wrote it, and its per-record writes. The codes:
--   hit    the text is the entry
--   fill   load the row; the text is the version to fill it under
--   wait   someone is loading it
--   busy   a golden owner is writing it; the text is its name
--   stuck  that owner is overdue; the text describes it
--   full   load the row, but Redis has no room to cache it

local token, holdFor, ttl = ARGV[2], tonumber(ARGV[3]), ARGV[4]
local TOKEN_AT = VERSION_SIZE + 2
local isQuery = ARGV[5] ~= '-1'
if isQuery and ARGV[5] ~= layout then
  return redis.error_reply(OTHER_LAYOUT)
end

local fresh
local function miss(i, entry)
  local state = stateOf(i, entry)
  if state == 'r' or state == 'a' then
    return 'hit', entry
  end
  local code, text = writing(rowID(i))
  if code then
    return code, text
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

local family, mark, sealed = string.match(rowID(1), '^%w+'), pendingMark()
local state = call('HMGET', STATE, 'bypassed', 'rejected', 'cleansed', 'stored')
local reply = {
  math.max(applied, tonumber(state[4] or 0)), sealed, mark, state[1] or 0, state[2],
  call('HGET', MAPPING, family) or 0, mark > 0 and isQuery and noted(family) and mark or 0,
}
local entries = readEntries(ROWS)
for i = 1, ROWS do
  local id, buffer = rowID(i), ''
  if mark > 0 and isQuery then
    buffer = noted(id) and 'noted' or ''
  elseif mark > 0 then
    buffer = (call('HGET', keyOf('sealed:writes'), id) or '') .. (call('HGET', keyOf('open:writes'), id) or '')
  end
  local code, text = miss(i, entries[i])
  local head = call('HGET', MAPPING, id)
  if head and tonumber(state[3] or 0) > applied then -- the queue has rejected writes, so only the store can tell
    reply[6] = math.max(tonumber(reply[6]), tonumber(head))
  end
  reply[4 * i + 4], reply[4 * i + 5], reply[4 * i + 6], reply[4 * i + 7] = code, text, head or '', buffer
end
return reply
