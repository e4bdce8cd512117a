-- Included by the scripts that begin a miss. It needs bgt's pending.lua and buffer.lua.

-- Returns a code and a text if a golden owner is writing an entry: 'busy' and its name, or
-- 'stuck' and its description if it is overdue.
local function writing(id)
  if not anyLeases then
    return
  end
  useLeases()
  local writer = opponent(id, false)
  if writer and writer.state == 'g' then
    if overdue(writer) == '' then
      return 'busy', writer.name
    end
    return 'stuck', overdue(writer)
  end
end

-- Reports whether a pending per-record write may affect a list, a query or a family.
local function noted(id)
  local note = noteOf(id)
  local open, sealed = call('HMGET', keyOf('open:writes'), note, '#*'), call('HMGET', keyOf('sealed:writes'), note, '#*')
  if open[1] or open[2] or sealed[1] or sealed[2] then
    return true
  end
  return false
end
