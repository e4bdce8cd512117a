-- Opens a closed namespace in the epoch that the store has just begun.
-- KEYS: the fixed ones, then where to keep a queue that does not fit the store.
-- ARGV: the closure's token, the epoch, the store id, the fence, and the last
--       session that survives.
-- Returns: 1 if it opened the namespace, and 1 if it set a queue aside.

local closure, epoch, store, fence, survivor = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5]

if call('HGET', STATE, 'closure') ~= closure then
  return { 0, 0 }
end
ignoreMaxMemory()

local setAside = 0
if tonumber(survivor) <= fence then
  local last = call('XREVRANGE', QUEUE, '+', '-', 'COUNT', 1)[1]
  if last and tonumber(string.match(last[1], '^%d+')) > fence then
    call('RENAME', QUEUE, KEYS[FIXED + 1])
    setAside = 1
  end
  call('UNLINK', QUEUE, MAPPING)
  call('HSET', STATE, 'applied', survivor)
end

call('UNLINK', LEASES, LANES)
call('HSET', LEASES, '#', '') -- tells an empty table of leases from an evicted one
-- Redis keeps a hash of short values as a list, which it searches from end to end.
call('HSET', MAPPING, '#', string.rep('#', 257))
call('HDEL', STATE, 'closure', 'owner', 'owned_until')
call('HSET', STATE, 'epoch', epoch, 'store', store, 'tail', survivor, 'clock', 0, 'opened_by', closure)
call('SET', STAMP, epoch)
return { 1, setAside }
