-- Reports the queue's extent, and takes or gives up its ownership.
-- ARGV: epoch, the caller's token, milliseconds to own it, and what to do: 'ask' for
--       it if it is free, 'seize' it, 'resign' it, or just 'look'.
-- Returns: the tail, the last session trimmed, and the milliseconds for which
--          another process owns the queue (0 if none does).

local me, ownFor, action = ARGV[2], tonumber(ARGV[3]), ARGV[4]
local ownership = call('HMGET', STATE, 'owner', 'owned_until')
local mine = ownership[1] == me
local theirs = not mine and math.max(tonumber(ownership[2] or 0) - now(), 0) or 0

if action == 'resign' and mine then
  call('HDEL', STATE, 'owner', 'owned_until')
elseif tail > applied and (action == 'seize' or action == 'ask' and theirs == 0) then
  ignoreMaxMemory()
  call('HSET', STATE, 'owner', me, 'owned_until', format('%d', now() + ownFor))
  theirs = 0
end
return { tail, applied, theirs }
