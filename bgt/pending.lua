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

-- What Redis's structures and allocator add: to each byte, and for each row in a hash.
local SLACK, ROW_BYTES = 1.35, 110

-- Returns about how many bytes the backlog pins, when its oldest write was made (or nothing), until
-- when commits are halted, and how many bytes have ever been queued.
local function weighBacklog()
  local state = call('HMGET', STATE, 'queued_bytes', 'trimmed_bytes', 'open_bytes', 'sealed_bytes', 'oldest', 'open_since', 'sealed_since', 'halted')
  local queued = tonumber(state[1])
  local bytes = (queued - tonumber(state[2]) + tonumber(state[3]) + tonumber(state[4])) * SLACK
  local oldest = tonumber(state[7] or state[6] or '')
  if tail > applied then
    bytes = bytes + ROW_BYTES * call('HLEN', MAPPING)
    oldest = math.min(oldest or math.huge, tonumber(state[5]))
  end
  return bytes, oldest, tonumber(state[8] or 0), queued
end
