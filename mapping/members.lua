-- The members of a list, included by the scripts that read or change them.
--
-- A list's entry is only a header. It carries the version, so leases treat the list as they
-- do a row. The members are in a sorted set beside it, in the order of their bytes:
--   m<place>0<row id>   a row that is in the list
--   t<place>0<row id>   one that has left, and that the store may still list
--   c<place>0 1         from here on, the m are complete
--   c<place>0 0<start>  from here on they are not; start is where the store should go on
-- (0 is a zero byte.) Every change since the header was made is in the set, and the store had
-- all the earlier ones before it was read. So for any row, one of the two is up to date.

local MAX_MEMBERS = 250000

-- Returns the last c at or before a place.
local function boundAt(key, place)
  return call('ZREVRANGEBYLEX', key, '(c' .. place .. '\1', '[c', 'LIMIT', '0', '1')[1]
end

-- Takes + or -, then a member. Reports false if the set is gone or too large, and the header
-- has to go too.
local function changeMembers(id, change)
  local key, member = keyOf('l:' .. id), sub(change, 2)
  local size = call('ZCARD', key)
  if size == 0 or size > 2 * MAX_MEMBERS then
    call('UNLINK', key)
    return false
  elseif sub(change, 1, 1) == '+' then
    call('ZADD', key, '0', 'm' .. member)
    return true
  end
  call('ZREM', key, 'm' .. member)
  local bound = boundAt(key, sub(member, 1, string.find(member, '\0', 1, true) - 1))
  if not bound then
    return false
  elseif byte(bound, string.find(bound, '\0', 1, true) + 1) ~= 49 then
    call('ZADD', key, '0', 't' .. member)
  end
  return true
end
