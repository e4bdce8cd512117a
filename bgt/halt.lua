-- Stops commits for a moment, so that the tail stays where it is.
-- ARGV: epoch, milliseconds.
-- Returns: the tail.

ignoreMaxMemory()
call('HSET', STATE, 'halted', format('%d', now() + tonumber(ARGV[2])))
return { tail }
