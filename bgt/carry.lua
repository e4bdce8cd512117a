-- Decides about a record that the store refuses. It may only be ahead of a row in another partition
-- or in the queue, so at first it is left to the next generation, in front of any newer write to it.
--
-- A try counts only if the queue and the other shards had caught up with the last that did. The record
-- is rejected after so many, all of the same buffered write. A newer one may have another parent, so
-- it starts the count again, until the record has had four times as many in all.
-- KEYS: the fixed ones, then the record's entry.
-- ARGV: epoch, the generation's id, the number of tries; then, from before this try, the last session applied,
--       the time, and the age in milliseconds of the other shards' backlog.
-- Returns: 1 if it is to be rejected.
--
-- Its notes in the generation: #!<id> has the record's tries (see below), #=<id> this verdict, #rejected
-- the ids whose entries go when the generation ends, and #< the least mark that a carried write can have.

local id, SEALED = rowID(1), keyOf('sealed:writes')
local fields = call('HMGET', SEALED, id, '#!' .. id, '#=' .. id, '#rejected')
if call('HGET', STATE, 'sealed') ~= ARGV[2] or not fields[1] or fields[3] then
  return { fields[3] or 0 }
end
ignoreMaxMemory()
useBuffers()

-- The least mark of its writes; the tries that have counted, and those of them in a row on one buffered
-- write; and at the last of those, the queue's tail, the time and that write's hash.
local least, tries, alike, behind, since, hash = string.match(fields[2] or '', '^(%d+) (%d+) (%d+) (%d+) (%d+) (%x+)$')
local counts = true
if least then
  counts = tonumber(ARGV[4]) >= math.min(tonumber(behind), tail) and math.max(tonumber(ARGV[5]) - tonumber(since), 0) >= tonumber(ARGV[6])
else
  least = format('%d', tonumber(call('HGET', STATE, 'previous') or 0) + 1)
end

local note, enough = fields[2], tonumber(ARGV[3])
if counts then
  local refused = redis.sha1hex(fields[1])
  if refused ~= hash then
    alike = 0
  end
  alike = tonumber(alike) + 1
  tries = tonumber(tries or 0) + 1
  if alike >= enough or tries >= 4 * enough then
    call('HSET', SEALED, '#=' .. id, 1, '#rejected', (fields[4] or '') .. char(math.floor(#id / 256), #id % 256) .. id)
    return { 1 }
  end
  note = least .. format(' %d %d %d %d ', tries, alike, tail, now()) .. refused
elseif tonumber(since) > now() then -- the clock has gone back, and is not waited for
  note = least .. ' ' .. tries .. ' ' .. alike .. ' ' .. behind .. format(' %d ', now()) .. hash
end

local open = call('HMGET', keyOf('open:writes'), id, '#<')
local newer, leastOfAll = open[1], format('%d', math.min(tonumber(least), tonumber(open[2] or least)))
-- The notes on lists and queries end with this generation; the note #* stands for them all.
saveBuffers({ id, newer and extend(fields[1], nil, newer) or fields[1], '#*', '', '#!' .. id, note, '#<', leastOfAll }, newer and {} or { id }, #fields[1])
call('HSET', SEALED, '#=' .. id, 0)
call('HINCRBY', STATE, 'mark', 1)
call('HINCRBY', STATE, 'carried', 1)
return { 0 }
