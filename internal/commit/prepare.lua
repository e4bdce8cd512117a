-- Validates a synchronous session and turns its leases golden. The entries that it
-- writes become intents, which readers take for misses, or are dropped.
-- ARGV: those of entries.lua, with a TTL of 0 to drop the entries; then the golden owner,
--       milliseconds to hold, and the number of ticket slots.
-- Returns: the outcome, an overdue golden owner or '', then the ticket's slot and
--          number, the last buffered session and the last mark (each 0 if none is pending).

local name, holdFor, slots = ARGV[6], tonumber(ARGV[7]), tonumber(ARGV[8])
local pending, mark = tail > applied and tail or 0, pendingMark()
ignoreMaxMemory()
useLeases()

local me = ownerOf(name)
if me then -- the first reply was lost; what was pending then may have been rejected since
  return { OK, '', me.slot, me.number, math.max(tail, 1), mark }
elseif layout ~= ARGV[5] then
  return redis.error_reply(OTHER_LAYOUT)
end

local outcome
outcome, me = validate(name, holdFor)
if not me then
  return { outcome, '' }
end

local stuck = ''
for n = 1, slots do
  local slot = (clock + n) % slots
  local user = call('HGET', LEASES, format('s%d', slot))
  if not user then
    me.slot = slot
    break
  elseif stuck == '' then
    stuck = overdue(ownerOf(user))
  end
end
if not me.slot then
  return { BUSY, stuck }
end

gild(me)
call('HSET', STATE, 'clock', clock, 'bypassed', clock, 'direct', epoch)
finishDeeds()
call('HSET', LEASES, format('s%d', me.slot), name)
for i = 1, ROWS do
  if written[i] and (ttl == '0' or states[i] == '?') then
    call('DEL', KEYS[FIXED + i])
  elseif written[i] then
    call('SET', KEYS[FIXED + i], version .. string.upper(states[i]) .. sub(entries[i], HEADER + 1), 'PX', ttl)
  end
end
return { OK, '', me.slot, me.number, pending, mark }
