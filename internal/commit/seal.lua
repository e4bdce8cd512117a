-- Notes that a prepared part's session has committed, so that whatever is queued from now on is
-- applied after it.
-- ARGV: epoch, the token.
-- Returns: nothing.

if sub(call('HGET', PARTS, ARGV[2]) or '', 1, 1) == 'p' and call('HEXISTS', PARTS, ARGV[2] .. '!') == 0 then
  ignoreMaxMemory()
  call('HSET', PARTS, ARGV[2] .. '!', counters[2])
end
return {}
