-- Looks for a synchronous session that began under an earlier layout and may still commit; or
-- notes that the store has every write of the layouts before a revision.
-- ARGV: epoch, and that revision or 0.
-- Returns: the revision that is settled, 1 if there is such a session, and its description
--          if it is overdue.

ignoreMaxMemory()
useLeases()
local state = call('HMGET', STATE, 'settled', 'raised')
if tonumber(ARGV[2]) > tonumber(state[1]) then
  call('HSET', STATE, 'settled', ARGV[2])
  call('HDEL', STATE, 'restored')
  return { ARGV[2] }
end
for _, field in ipairs(call('HKEYS', LEASES)) do
  local owner = sub(field, 1, 1) == 'o' and ownerOf(sub(field, 2))
  if owner and owner.state == 'g' and owner.number <= tonumber(state[2] or 0) then
    return { state[1], 1, overdue(owner) }
  end
end
return { state[1] }
