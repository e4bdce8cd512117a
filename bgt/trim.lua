-- Unpins what the store now has: the mappings of some rows, unless a later session has written
-- them since; or the states of some parts; or the front of the queue.
-- ARGV: epoch, the last session applied, then 'rows' and their ids, 'parts' and their tokens, or
--       'queue', the last rejection that has been dealt with, and the families whose mappings go with it.
-- Returns: nothing.

local through = tonumber(ARGV[2])
ignoreMaxMemory()

local function unmap(from)
  local writers, clean = inSlices('HMGET', MAPPING, ARGV, from, #ARGV), {}
  for i = 1, #writers do
    if writers[i] and tonumber(writers[i]) <= through then
      clean[#clean + 1] = ARGV[from - 1 + i]
    end
  end
  inSlices('HDEL', MAPPING, clean, 1, #clean)
end

if ARGV[3] == 'rows' then
  unmap(4)
elseif ARGV[3] == 'parts' then
  call('HDEL', keyOf('parts'), unpack(ARGV, 4))
else
  unmap(5)
  if through > applied then
    call('XTRIM', QUEUE, 'MINID', format('%d', through + 1))
    local first = call('XRANGE', QUEUE, '-', '+', 'COUNT', 1)[1]
    call('HSET', STATE, 'applied', ARGV[2], 'oldest', first and first[2][2] or 0,
      'trimmed_bytes', first and first[2][10] or call('HGET', STATE, 'queued_bytes'))
  end
  if ARGV[4] ~= '0' and tonumber(ARGV[4]) > tonumber(call('HGET', STATE, 'rejected')) then
    call('HSET', STATE, 'rejected', ARGV[4])
  end
end
return {}
