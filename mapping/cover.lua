-- Completes a stretch of a list with the members that the store has listed, unless the list has
-- begun anew or part of the stretch has been completed meanwhile.
-- KEYS: the fixed ones, then its header.
-- ARGV: epoch, the header's fields, the stretch's first place and its end, where the store
--       should go on from that end, the layout's revision, then the members.
-- Returns: nothing.

if layout ~= ARGV[6] then -- it says what the loader had to apply first
  return redis.error_reply(OTHER_LAYOUT)
end
local key, header, from, stop = keyOf('l:' .. rowID(1)), readEntries(1)[1], ARGV[3], ARGV[4]
local bound = stateOf(1, header) and sub(header, VERSION_SIZE + 2) == ARGV[2] and boundAt(key, from)
local zero = bound and string.find(bound, '\0', 1, true)
if not bound or byte(bound, zero + 1) == 49 or call('ZLEXCOUNT', key, '[c' .. from .. '\1', '(c' .. stop) > 0 then
  return {}
end

-- Redis may refuse only the first write.
local COMPLETE = '\0' .. '1'
call('ZADD', key, '0', 'c' .. from .. COMPLETE)
if sub(bound, 2, zero - 1) == from then
  call('ZREM', key, bound)
  if from ~= '' then
    call('ZREM', key, 'c' .. from .. COMPLETE)
  end
end
if stop ~= '\255' and call('ZREM', key, 'c' .. stop .. COMPLETE) == 0 then
  call('ZADD', key, '0', 'c' .. stop .. '\0' .. '0' .. ARGV[5])
end

local gone, added = {}, {}
for _, member in ipairs(call('ZRANGEBYLEX', key, '[t' .. from, '(t' .. stop)) do
  gone[sub(member, 2)] = true
end
for n = 7, #ARGV do
  if not gone[ARGV[n]] then
    added[#added + 1] = '0'
    added[#added + 1] = 'm' .. ARGV[n]
  end
end
inSlices('ZADD', key, added, 1, #added)
call('ZREMRANGEBYLEX', key, '[t' .. from, '(t' .. stop)
return {}
