-- Decides about a record that the store refuses. It may only be ahead of a row in another partition
-- or in the queue, so at first it is left to the next generation, in front of any newer write to
-- it. It is rejected once it has had its tries, if the queue and the other shards had caught up with the
-- first before the last began.
-- KEYS: the fixed ones, then the record's entry.
-- ARGV: epoch, the generation's id, the number of tries; then, from before this try, the last session applied,
--       the time, and the age in milliseconds of the other shards' backlog.
-- Returns: 1 if it is to be rejected.
--
-- Its notes in the generation: #!<id> has "earlier tries, the queue's tail at the first, its time", #=<id> this
-- verdict, and #rejected the ids whose entries go when the generation ends.

local id, SEALED = rowID(1), keyOf('sealed:writes')
local fields = call('HMGET', SEALED, id, '#!' .. id, '#=' .. id, '#rejected')
if call('HGET', STATE, 'sealed') ~= ARGV[2] or not fields[1] or fields[3] then
  return { fields[3] or 0 }
end
ignoreMaxMemory()
useBuffers()

local tries, behind, since = string.match(fields[2] or format('0 %d %d', tail, now()), '^(%d+) (%d+) (%d+)$')
local caughtUp = tonumber(ARGV[4]) >= math.min(tonumber(behind), tail) and math.max(tonumber(ARGV[5]) - tonumber(since), 0) >= tonumber(ARGV[6])
local due = tonumber(tries) + 1 >= tonumber(ARGV[3])
if due and caughtUp then
  call('HSET', SEALED, '#=' .. id, 1, '#rejected', (fields[4] or '') .. char(math.floor(#id / 256), #id % 256) .. id)
  return { 1 }
elseif due then
  call('HINCRBY', STATE, 'reprieves', 1) -- so that a flush does not take it for settled
end

local newer = call('HGET', keyOf('open:writes'), id)
-- The notes on lists and queries end with this generation; the note #* stands for them all.
saveBuffers({ id, newer and extend(fields[1], nil, newer) or fields[1], '#*', '', '#!' .. id, format('%d %s %s', tonumber(tries) + 1, behind, since) },
  newer and {} or { id }, #fields[1])
call('HSET', SEALED, '#=' .. id, 0)
call('HINCRBY', STATE, 'mark', 1)
call('HINCRBY', STATE, 'carried', 1)
return { 0 }
