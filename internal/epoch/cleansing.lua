-- Notes a cleansing; see cleansing.go. In the state:
--   cleansed    the tail at the last one
--   cleansings  for each since the queue was last trimmed that far, "fence:tail,"
-- One that is left out for lack of room can only get a valid session rejected.
local function noteCleansing(fence, tail)
  local state, noted = call('HMGET', STATE, 'applied', 'cleansed', 'cleansings'), ''
  if tonumber(state[2] or 0) > tonumber(state[1]) then
    noted = state[3] or ''
  end
  if tonumber(fence) > tonumber(string.match(noted, '(%d+):%d+,$') or 0) and #noted < 4096 then
    noted = noted .. fence .. ':' .. tail .. ','
  end
  call('HSET', STATE, 'cleansed', tail, 'cleansings', noted)
end
