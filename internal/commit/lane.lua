-- Closes a lane, or opens one. Redis names the new lane, so a delayed copy of this
-- call cannot reopen a lane for a delayed copy of a group.
-- ARGV: epoch, the lane to close or '' to open one.
-- Returns: the new lane.

ignoreMaxMemory()
if ARGV[2] ~= '' then
  call('HDEL', LANES, ARGV[2])
  return {}
end
local lane = format('%d', call('HINCRBY', STATE, 'clock', 1))
call('HSET', LANES, lane, format('%d 0 0 0 ', now()))
return { lane }
