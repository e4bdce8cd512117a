-- Reports on the per-record writes, seals them, and hands out their partitions.
--
-- Commits add to the open generation: a hash from each dirty record to its buffered write,
-- and a stream of those records, PendingWrites. Sealing renames both, so that they no longer
-- change, and cuts the stream into partitions. In the state:
--   mark      the last commit to a per-record table
--   dirty     how many records the open generation has
--   sealed    the mark at which the last generation was sealed, which is its id
--   previous  the id of the one before
--   records   how many records it has, or 0 once the store has them all
--   parts     how many partitions it has
--   part:N    "the first record not yet applied, when its owner's time ends, the owner"
--   carried   how many of its records were refused and left to the next
--   clean     the mark up to which the store has every write
--
-- ARGV: epoch, the caller's process and thread, milliseconds to own a partition, and what to
--       do: 'ask' for a free partition, 'seize' one from another process if none is, 'hold' on to
--       its own, or just 'look'. Then the mark to seal up to if it is not sealed yet, the most
--       partitions, and the fewest records that are worth one.
-- Returns: the fields above from mark to records, then carried and clean; the records
--          not yet applied; the milliseconds for which others own all that is left; the word for
--          catalog.Notice; and, if the caller now owns one, a partition, its first record, its next and its end.

local process, me, ownFor, action = ARGV[2], ARGV[2] .. ARGV[3], tonumber(ARGV[4]), ARGV[5]
local through, maxParts, perPart = tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
local state = call('HMGET', STATE, 'mark', 'dirty', 'sealed', 'previous', 'records', 'parts', 'carried', 'clean', 'revised')
local mark, dirty, sealed, previous = tonumber(state[1]), tonumber(state[2]), tonumber(state[3]), tonumber(state[4] or 0)
local records, parts, carried = tonumber(state[5]), tonumber(state[6] or 0), tonumber(state[7] or 0)
ignoreMaxMemory()

local function first(part)
  return math.floor(part * records / parts)
end

local takes = action == 'ask' or action == 'seize'
if takes and records == 0 and dirty > 0 and sealed < through then
  if call('EXISTS', keyOf('open:writes'), keyOf('open:pending')) < 2 then
    return redis.error_reply('CADSEPOCH the open generation is gone')
  end
  call('RENAME', keyOf('open:writes'), keyOf('sealed:writes'))
  call('RENAME', keyOf('open:pending'), keyOf('sealed:pending'))
  previous, records = sealed, dirty
  sealed, dirty, carried, parts = mark, 0, 0, math.min(maxParts, math.ceil(records / perPart))
  call('HSET', STATE, 'dirty', 0, 'sealed', state[1], 'previous', state[3], 'records', state[2], 'parts', parts, 'carried', 0)
  local open = call('HMGET', STATE, 'open_bytes', 'open_since')
  call('HSET', STATE, 'sealed_bytes', open[1], 'sealed_since', open[2], 'open_bytes', 0)
  call('HDEL', STATE, 'open_since')
  for part = 0, parts - 1 do
    call('HSET', STATE, 'part:' .. part, format('%d 0 ', first(part)))
  end
end

local left, wait, free, foreign, nexts = 0, 0, nil, nil, {}
for part = 0, records > 0 and parts - 1 or -1 do
  local next, deadline, owner = string.match(call('HGET', STATE, 'part:' .. part), '^(%d+) (%d+) (.*)$')
  nexts[part] = tonumber(next)
  if nexts[part] < first(part + 1) then
    left = left + first(part + 1) - nexts[part]
    if owner == me and action == 'hold' then
      call('HSET', STATE, 'part:' .. part, format('%s %d %s', next, now() + ownFor, me))
    elseif owner == me or tonumber(deadline) <= now() then
      free = free or part
    else
      wait = math.max(wait, tonumber(deadline) - now())
      if sub(owner, 1, #process) ~= process then
        foreign = part
      end
    end
  end
end

local reply = { mark, dirty, sealed, previous, records, carried, state[8], left, free and 0 or wait, epoch .. (state[9] or '') }
local part = takes and free or action == 'seize' and foreign
if part then
  call('HSET', STATE, 'part:' .. part, format('%d %d %s', nexts[part], now() + ownFor, me))
  reply[11], reply[12], reply[13], reply[14] = part, first(part), nexts[part], first(part + 1)
end
return reply
