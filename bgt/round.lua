-- Ends a shard's round, so that later parts cannot be tangled with those that it has.
-- ARGV: epoch.
-- Returns: nothing.

if call('HGET', STATE, 'in_round') ~= '0' then
  ignoreMaxMemory()
  call('HINCRBY', STATE, 'round', 1)
  call('HSET', STATE, 'in_round', 0)
end
return {}
