-- Takes a rejected session, and those that depend on it, out of what readers see: misses skip
-- them from now on, and the entries that they touched are dropped.
-- KEYS: the fixed ones, then those entries and families.
-- ARGV: epoch, the last rejection in the store, the tail up to which dependents were sought, then
--       "session:the rejected one that it depends on" for each.
-- Returns: 1 if that is done, or 0 if the tail has moved.

ignoreMaxMemory()
if tonumber(call('HGET', STATE, 'rejected')) >= tonumber(ARGV[2]) then
  call('HDEL', STATE, 'halted')
  return { 1 }
elseif tail ~= tonumber(ARGV[3]) then
  return { 0 }
end

local members, last = {}, tonumber(call('HGET', STATE, 'condemned') or 0)
for n = 4, #ARGV do
  members[2 * n - 7] = string.match(ARGV[n], '^%d+')
  members[2 * n - 6] = ARGV[n]
  last = math.max(last, tonumber(members[2 * n - 7]))
end
inSlices('ZADD', keyOf('condemned'), members, 1, #members)

local ids = {}
for i = 1, ROWS do
  ids[i] = rowID(i)
end
recall(ids)
call('HSET', STATE, 'rejected', ARGV[2], 'condemned', format('%d', last))
call('HDEL', STATE, 'halted')
return { 1 }
