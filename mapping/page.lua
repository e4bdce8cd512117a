-- Reads stretches of lists, and the entries of their rows, all at one instant. It writes nothing.
-- KEYS: the fixed ones, then each list's header.
-- ARGV: epoch, then for each: the place to start at, the one to stop before, the most members,
--       and what to return: 'rows', 'members' or their 'count'.
-- Returns: the stamp, then for each a code and the header. The codes:
--   miss  the list is not cached
--   gap   part of the stretch is not. Then come the c that begins the gap, the one that ends it
--         or '', and the size of the set.
--   hit   then come a number, that many members unless counting, and their entries if asked for

local reply, n, headers, ENTRY = { stamp }, 1, readEntries(ROWS), keyOf('e:')

local function read(i, from, stop, limit, want)
  local key = keyOf('l:' .. rowID(i))
  local bound = stateOf(i, headers[i]) == 'r' and boundAt(key, from)
  if not bound then
    reply[n + 1], reply[n + 2], n = 'miss', '', n + 2
    return
  end
  local gap, members = bound, {}
  if byte(bound, string.find(bound, '\0', 1, true) + 1) == 49 then
    gap = call('ZRANGEBYLEX', key, '[c' .. from .. '\1', '(c' .. stop, 'LIMIT', '0', '1')[1]
    if gap then
      stop = sub(gap, 2, string.find(gap, '\0', 1, true) - 1)
    end
    if want ~= 'count' then
      members = call('ZRANGEBYLEX', key, '[m' .. from, '(m' .. stop, 'LIMIT', '0', limit)
    end
    from = stop
  end

  reply[n + 2] = headers[i]
  if gap and #members < tonumber(limit) then
    reply[n + 1], reply[n + 3] = 'gap', gap
    reply[n + 4] = call('ZRANGEBYLEX', key, '[c' .. from .. '\1', '(d', 'LIMIT', '0', '1')[1] or ''
    reply[n + 5], n = call('ZCARD', key), n + 5
    return
  end
  reply[n + 1], reply[n + 3] = 'hit', want == 'count' and call('ZLEXCOUNT', key, '[m', '(n') or #members
  n = n + 3
  for m = 1, #members do
    reply[n + m] = members[m]
  end
  n = n + #members
  if want == 'rows' then
    for m = 1, #members do
      members[m] = ENTRY .. sub(members[m], string.find(members[m], '\0', 1, true) + 1)
    end
    local entries = inSlices('MGET', nil, members, 1, #members)
    for m = 1, #members do
      reply[n + m] = entries[m] or ''
    end
    n = n + #members
  end
end

for i = 1, ROWS do
  read(i, ARGV[4 * i - 2], ARGV[4 * i - 1], ARGV[4 * i], ARGV[4 * i + 1])
end
return reply
