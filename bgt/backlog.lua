-- Reports what is buffered, in both designs. It writes nothing.
-- Returns: the last session and how many are pending; the last mark, or 0 if none is pending, and
--          how many records are; the bytes, the age in milliseconds, and the clock when entries were
--          last dropped for a rejection; how many sessions and records have been applied; the
--          queue's owner or ''; the time; and the least mark that a refused write which is still pending can have, or 0.

local bytes, oldest = weighBacklog()
local state = call('HMGET', STATE, 'dirty', 'records', 'parts', 'recalled', 'owner', 'owned_until', 'records_applied')
local records, sealed, parts = tonumber(state[1]), tonumber(state[2]), tonumber(state[3] or 0)
for part = 0, sealed > 0 and parts - 1 or -1 do
  records = records + math.floor((part + 1) * sealed / parts) - tonumber(string.match(call('HGET', STATE, 'part:' .. part), '^%d+'))
end
local mark = pendingMark()
local carried = 0
if mark > 0 then -- see carry.lua; the sealed generation is the older
  carried = call('HGET', keyOf('sealed:writes'), '#<') or call('HGET', keyOf('open:writes'), '#<') or 0
end
return { tail, tail - applied, mark, records, math.floor(bytes), oldest and now() - oldest or 0, state[4] or 0,
  applied + tonumber(state[7] or 0), tonumber(state[6] or 0) > now() and state[5] or '', now(), carried }
