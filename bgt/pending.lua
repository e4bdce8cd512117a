-- Included by the scripts that have to know whether any per-record write is pending.

-- Returns the last mark, or 0 if the store has every per-record write; and the id of the
-- generation that was sealed last.
local function pendingMark()
  local state = call('HMGET', STATE, 'mark', 'dirty', 'records', 'sealed')
  if state[2] == '0' and state[3] == '0' then
    return 0, state[4]
  end
  return tonumber(state[1]), state[4]
end
