-- Unpins what the store now has: the mappings of some rows, unless a later session
-- has written them since, or with no rows, the front of the queue.
-- ARGV: epoch, the last session applied, then the row ids.
-- Returns: nothing.

local through = tonumber(ARGV[2])
ignoreMaxMemory()

if #ARGV > 2 then
  local writers, clean = call('HMGET', MAPPING, unpack(ARGV, 3)), {}
  for i = 1, #writers do
    if writers[i] and tonumber(writers[i]) <= through then
      clean[#clean + 1] = ARGV[2 + i]
    end
  end
  inSlices('HDEL', MAPPING, clean, 1, #clean)
elseif through > applied then
  call('XTRIM', QUEUE, 'MINID', format('%d', through + 1))
  call('ZREMRANGEBYSCORE', keyOf('condemned'), '-inf', ARGV[2])
  local first = call('XRANGE', QUEUE, '-', '+', 'COUNT', 1)[1]
  call('HSET', STATE, 'applied', ARGV[2], 'oldest', first and first[2][2] or 0,
    'trimmed_bytes', first and first[2][10] or call('HGET', STATE, 'queued_bytes'))
end
return {}
