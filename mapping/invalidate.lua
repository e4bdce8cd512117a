-- Drops entries and families. Sessions that read them under X leases lose those leases.
-- ARGV: epoch, the layout's revision or -1, and a revision of the first family's schema to do
--       this once for, or 0.
-- Returns: nothing.

if ARGV[2] ~= '-1' and ARGV[2] ~= layout then
  return redis.error_reply(OTHER_LAYOUT)
end
ignoreMaxMemory()
useLeases()

if ARGV[3] ~= '0' then
  if tonumber(call('HGET', STATE, 'revision:' .. rowID(1)) or 0) >= tonumber(ARGV[3]) then
    return {}
  end
  call('HSET', STATE, 'revision:' .. rowID(1), ARGV[3])
  call('HINCRBY', STATE, 'revised', 1) -- see catalog.Notice
end

local version, ids = nextVersion(), {}
call('HSET', STATE, 'clock', format('%d', clock), 'bypassed', format('%d', clock))
for i = 1, ROWS do
  local id = rowID(i)
  ids[i] = id
  if string.find(id, ':', 1, true) then
    call('DEL', KEYS[FIXED + i])
    local owner = opponent(id, false)
    if owner and owner.state == 'x' then
      dismiss(owner)
    end
  else
    disown(id)
    dismissHolders()
  end
end
if subscribers then
  announce(version, ids)
end
return {}
