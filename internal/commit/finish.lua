-- Commits or aborts a part that is prepared, and ends its leases. To commit, it runs the part's
-- writes again, now that they cannot fail, and makes them visible.
-- ARGV: those of entries.lua, with no layout; then the token, the number of the part in each shard
--       or '' to abort it, and 1 if its owner, or a delayed copy of its request, may yet come for it.
-- Returns: the last mark.

local token, places = ARGV[6], ARGV[7]
local part = call('HGET', PARTS, token)
if not part or sub(part, 1, 1) ~= 'p' then
  return { call('HGET', STATE, 'mark') }
end
ignoreMaxMemory()
useLeases()
local me = ownerOf(token)
if me then -- a new epoch has no leases
  dismiss(me)
end

local fields, vanished = { token .. '!', token .. '+' }, {}
for i = 1, ROWS do
  fields[i + 2] = token .. ids[i]
end
local kept = inSlices('HMGET', PARTS, fields, 3, #fields)

if places == '' then
  for i = 1, ROWS do
    local state = stateOf(i, headerOf(i))
    if state == 'R' or state == 'A' then
      call('SETRANGE', KEYS[FIXED + i], VERSION_SIZE, string.lower(state))
    end
  end
  part = 'a' .. sub(part, 2)
else
  for i = 1, ROWS do
    local state = entries[i] and stateOf(i, entries[i])
    if state == 'R' or state == 'A' then
      states[i], sizes[i] = string.lower(state), #entries[i]
    elseif kept[i] then
      states[i], entries[i], vanished[#vanished + 1] = sub(kept[i], HEADER, HEADER), kept[i], i
    end
  end
  run(FIRST_UNIT + byte(plan, FIRST_UNIT), 1)
  for _, i in ipairs(vanished) do
    states[i] = '?' -- it may have been invalidated
  end
  local madeIn = string.match(part, '^%a %d+ (%x+)')
  if deeds and rewound() <= madeIn then
    publishDeeds()
  end
  if madeIn ~= epoch then -- it may have been finished before Redis went back, and then rejected
    for i = 1, ROWS do
      states[i] = '?'
    end
  end
  if subscribers then
    announceWrites(true)
  end
  publishEntries(string.match(part, '%d+'))
  call('HSET', STATE, 'clock', format('%d', clock))
  part = 'c' .. sub(part, 2) .. ' ' .. (call('HGET', PARTS, fields[1]) or counters[2]) .. places
end

inSlices('HDEL', PARTS, fields, 1, #fields)
call('HSET', PARTS, token, part)
if ARGV[8] == '1' then
  call('HSET', LANES, token, format('%d ', now()) .. part)
  closeRound(tonumber(string.match(part, '^%a %d+ %x+ (%d+)'))) -- for when that has expired
end
return { call('HGET', STATE, 'mark') }
