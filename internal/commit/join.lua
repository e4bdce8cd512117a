-- Validates a shard's part of a session, appends it to the queue, and turns its leases golden. No
-- mapping leads to it yet. The entries that it writes become intents, which readers wait on.
-- ARGV: those of entries.lua; then the token, milliseconds to hold, the slot that means no ticket,
--       the round, the shards, the order of the steps, what it takes to finish the part, and the
--       backlog's limits.
-- Returns: the outcome, the shard's round, and if that is OK, the part's state.

-- A round ends after this many parts, which bounds the sessions that have to be applied together.
local ROUND_PARTS, HALTED, LATE = 1024, 'h', 'l'

local token, round = ARGV[6], tonumber(ARGV[9])
local rounds = call('HMGET', STATE, 'round', 'in_round')
local current, inRound = tonumber(rounds[1] or 0), tonumber(rounds[2] or 0)

local part = partOf(token)
if part then -- the first reply was lost
  return { sub(part, 1, 1) == 'a' and BUSY or OK, current, part }
elseif layout ~= ARGV[5] then
  return redis.error_reply(OTHER_LAYOUT)
elseif round < current then
  return { LATE, current }
end
local queued, refusal = admit(ARGV[13], ARGV[14])
if not queued then
  return refusal or { HALTED, current }
end

useLeases()
local outcome, me = validate(token, tonumber(ARGV[7]))
if not me then
  return { outcome, current }
end

-- Redis may refuse only a script's first write.
local seq
seq, queued = enqueue(1, records, format('%d', now()), queued, 'x', token, 'o', ARGV[11])
part = table.concat({ 'p', seq, epoch, ARGV[9], ARGV[10] }, ' ')
call('HSET', PARTS, token, part, token .. '+', ARGV[12])
me.slot = tonumber(ARGV[8])
gild(me)

local deed = deeds
while deed do
  if deed.whole then
    disown(ids[deed.row])
  elseif deed.flags >= INCREMENTS and sizes[deed.row] then
    call('HSET', PARTS, token .. ids[deed.row], call('GET', KEYS[FIXED + deed.row]))
  end
  deed = deed.next
end
for i = 1, ROWS do
  local state = written[i] and stateOf(i, headerOf(i))
  if state == 'r' or state == 'a' then
    call('SETRANGE', KEYS[FIXED + i], VERSION_SIZE, string.upper(state))
  elseif written[i] then
    call('DEL', KEYS[FIXED + i])
  end
end

inRound = round > current and 1 or inRound + 1
if inRound == ROUND_PARTS then
  round, inRound = round + 1, 0
end
call('HSET', STATE, 'tail', seq, 'clock', format('%d', clock), 'queued_bytes', format('%d', queued + #ARGV[11] + 3 * #part + 100),
  'round', format('%d', round), 'in_round', inRound)
return { OK, round, part }
