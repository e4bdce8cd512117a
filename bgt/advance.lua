-- Notes how far the store has a partition, and gives the partition up. With the last one,
-- the generation is unpinned.
-- ARGV: epoch, the generation's id, the partition, and its first record not yet applied.
-- Returns: nothing.

local state = call('HMGET', STATE, 'sealed', 'records', 'parts', 'carried')
local records, parts = tonumber(state[2]), tonumber(state[3])
if state[1] ~= ARGV[2] or records == 0 then
  return {}
end
ignoreMaxMemory()

local fields, finished = {}, true
for part = 0, parts - 1 do
  local field = 'part:' .. part
  local next = tonumber(string.match(call('HGET', STATE, field), '^%d+'))
  if part == tonumber(ARGV[3]) and tonumber(ARGV[4]) >= next then
    call('HINCRBY', STATE, 'records_applied', format('%d', tonumber(ARGV[4]) - next))
    next = tonumber(ARGV[4])
    call('HSET', STATE, field, ARGV[4] .. ' 0 ')
  end
  fields[part + 1] = field
  if next < math.floor((part + 1) * records / parts) then
    finished = false
  end
end

if finished then
  local packed = call('HGET', keyOf('sealed:writes'), '#rejected')
  if packed then
    -- A buffered write does not say which lists and queries it affected, so all of them go.
    local ids, at = {}, 1
    while at < #packed do
      local size = byte(packed, at) * 256 + byte(packed, at + 1)
      ids[#ids + 1] = sub(packed, at + 2, at + 1 + size)
      at = at + 2 + size
    end
    for family in string.gmatch(call('HGET', STATE, 'families') or '', '%w+') do
      ids[#ids + 1] = family
    end
    recall(ids)
  end
  call('UNLINK', keyOf('sealed:writes'), keyOf('sealed:pending'))
  call('HDEL', STATE, 'sealed_since', unpack(fields))
  call('HSET', STATE, 'records', 0, 'sealed_bytes', 0)
  if state[4] == '0' then
    call('HSET', STATE, 'clean', state[1])
  end
end
return {}
