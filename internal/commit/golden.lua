-- Included after rows.lua by the scripts that hold a session's rows until its outcome is known.

-- Runs the one session of the plan, and returns its outcome, and if that is OK, its owner to be.
local function validate(name, holdFor)
  local outcome, _, _, _, holder = run(FIRST_UNIT + byte(plan, FIRST_UNIT), 1)
  if outcome ~= OK then
    return outcome
  end
  local me = { name = name, state = 'g', deadline = now() + holdFor, age = now(), number = clock, holder = holder }
  for i = 1, anyLeases and not holder and ROWS or 0 do
    if elder(ids[i], me) then
      return BUSY
    end
  end
  return OK, me
end

-- Gives an owner golden leases, in place of any X leases that its session ran under. What it writes
-- is hidden from now on.
local function gild(me)
  if me.holder then
    dismiss(me.holder)
  end
  local fields = sized(2 * ROWS)
  for i = 1, ROWS do
    local field = 'h' .. ids[i]
    fields[2 * i - 1] = field
    fields[2 * i] = (written[i] and 'X' or leased[i] and call('HGET', LEASES, field) or 'S') .. me.name
  end
  inSlices('HSET', LEASES, fields, 1, 2 * ROWS)
  saveOwner(me, ids)
  if subscribers then
    announceWrites(false)
  end
end
