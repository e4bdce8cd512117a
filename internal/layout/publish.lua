-- Raises the layout's revision, and drops the entries of the families that it no longer has.
-- ARGV: epoch, the revision, and its lists and queries, each after a comma and before one.
-- Returns: the revision that Redis now has, the one that is settled, and the one that was
--          for any restored writes, or -1.

if tonumber(ARGV[2]) > tonumber(layout) then
  ignoreMaxMemory()
  useLeases()
  for family in string.gmatch(call('HGET', STATE, 'families') or '', '%w+') do
    if not string.find(ARGV[3], ',' .. family .. ',', 1, true) then
      disown(family)
      dismissHolders()
      if subscribers then
        announce(nextVersion(), { family })
        call('HSET', STATE, 'clock', format('%d', clock))
      end
      -- Every read fetches the stamp, and only a new epoch takes families out of it.
      if call('HINCRBY', STATE, 'dropped', 1) > 50 then
        call('DEL', STAMP)
        return redis.error_reply('CADSEPOCH the epoch has ended')
      end
    end
  end
  layout = ARGV[2]
  call('HSET', STATE, 'layout', layout, 'families', ARGV[3], 'raised', format('%d', clock))
end
return { layout, call('HGET', STATE, 'settled'), call('HGET', STATE, 'restored') or -1 }
