-- Reports the queue's extent, and takes or gives up its ownership.
--
-- An owner is heard from several times in a Takeover while it has work. Once it has been quiet for
-- that long, another process may apply the queue without owning it, on speculation.
--
-- A process with fewer other queues than the owner has takes this one, so that they even out.
--
-- ARGV: epoch, the caller's token, milliseconds to own it, those of a Takeover, and what to do:
--       'ask' for it if it is free, 'seize' it, 'resign' it, 'hold' on to it, or just 'look'. Then
--       how many other queues the caller owns, and how many of those it could do without.
-- Returns: the tail; the last session trimmed; the milliseconds before the caller may apply it (0
--          if it may now); 1 if that would be a speculation; the last rejection that Redis has
--          acted on; the cleansings; 1 if the caller owns it; and the word for catalog.Notice.

local me, ownFor, takeover, action = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4]), ARGV[5]
local state = call('HMGET', STATE, 'owner', 'owned_until', 'heard', 'oldest', 'rejected', 'spare', 'cleansings', 'revised')
local mine = state[1] == me
local owned = not mine and math.max(tonumber(state[2] or 0) - now(), 0) or 0
local quiet = math.max(tonumber(state[3] or 0), tonumber(state[4] or 0)) + takeover - now()
ignoreMaxMemory()

if action == 'resign' and mine then
  call('HDEL', STATE, 'owner', 'owned_until')
elseif tail > applied and (action == 'seize' or action == 'ask' and owned == 0 or action == 'hold' and owned > 0 and tonumber(ARGV[6]) < tonumber(state[6])) then
  call('HSET', STATE, 'owner', me, 'owned_until', format('%d', now() + ownFor), 'heard', format('%d', now()), 'spare', ARGV[7])
  owned, mine = 0, true
elseif tail > applied and action == 'hold' and mine then
  call('HSET', STATE, 'heard', format('%d', now()))
end
return { tail, applied, math.max(math.min(owned, quiet), 0), owned > 0 and 1 or 0, state[5], state[7] or '', mine and 1 or 0,
  epoch .. (state[8] or '') }
