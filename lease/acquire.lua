-- Takes X leases on all the rows or on none. A session that gets none is put in
-- line for them, where the oldest goes first.
-- ARGV: epoch, owner, its age (0 if it has none yet), the grant to extend (0 for a
--       new one), milliseconds to hold, milliseconds to stay in line.
-- Returns: the grant (0 if refused, -1 if the one to extend is gone), the age, and
--          an overdue golden owner that is in the way, or ''.

local name, age, grant = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local holdFor, waitFor = tonumber(ARGV[5]), tonumber(ARGV[6])
ignoreMaxMemory()
useLeases()

local me
if grant > 0 then
  me = holding(name, grant)
  if not me then
    return { -1, age, '' }
  end
else
  local earlier = ownerOf(name)
  if earlier then
    dismiss(earlier)
  end
  -- Clear up, a little each time, after clients that died holding leases.
  for _, field in ipairs(anyLeases and call('HRANDFIELD', LEASES, 4) or {}) do
    if sub(field, 1, 1) == 'o' then
      living(sub(field, 2))
    end
  end
  clock = call('HINCRBY', STATE, 'clock', 1)
  me = { name = name, state = 'x', deadline = now() + holdFor, age = age > 0 and age or now(), number = clock, slot = 0 }
end

local ids, refused, stuck, next = {}, false, '', {}
for i = 1, ROWS do
  ids[i] = rowID(i)
  local holder, senior = opponent(ids[i], true, name), elder(ids[i], me)
  refused = refused or holder or senior
  if stuck == '' then
    stuck = overdue(holder)
  end
  if not senior then
    next[#next + 1] = ids[i]
  end
end

if not refused then
  for _, id in ipairs(ids) do
    call('HSET', LEASES, 'h' .. id, 'X' .. name)
  end
  saveOwner(me, ids)
  return { me.number, me.age, '' }
end
if grant == 0 then
  me.state, me.deadline = 'w', now() + waitFor
  for _, id in ipairs(next) do
    call('HSET', LEASES, 'n' .. id, name)
  end
  saveOwner(me, next)
end
return { 0, me.age, stuck }
