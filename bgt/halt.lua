-- Stops commits for a while, or lets them go on, unless another process has stopped them.
-- ARGV: epoch, the caller's token, milliseconds.
-- Returns: 1 unless another has.

local state = call('HMGET', STATE, 'halted', 'halted_by')
if state[2] and state[2] ~= ARGV[2] and tonumber(state[1]) > now() then
  return { 0 }
end
ignoreMaxMemory()
call('HSET', STATE, 'halted', ARGV[3] == '0' and 0 or format('%d', now() + tonumber(ARGV[3])), 'halted_by', ARGV[2])
return { 1 }
