-- Drops entries and families that show rejected writes, and voids whatever was read from them:
-- by their versions, under X leases, or by a synchronous session that has yet to commit.
local function recall(ids)
  local version = nextVersion()
  call('HSET', STATE, 'clock', format('%d', clock), 'bypassed', format('%d', clock), 'recalled', format('%d', clock))
  for _, id in ipairs(ids) do
    if string.find(id, ':', 1, true) then
      call('DEL', keyOf('e:' .. id))
    else
      disown(id)
    end
  end
  if subscribers then
    announce(version, ids)
  end
  useLeases()
  dismissHolders()
end
