-- Leaves a record that the store refuses to the next generation, so that the others can go
-- on. Its buffered write goes in front of any newer one.
-- KEYS: the fixed ones, then the record's entry.
-- ARGV: epoch, the generation's id, the reason.
-- Returns: nothing.

local id = rowID(1)
local refused = call('HGET', STATE, 'sealed') == ARGV[2] and call('HGET', keyOf('sealed:writes'), id)
if not refused then
  return {}
end
ignoreMaxMemory()
useBuffers()

local newer = call('HGET', keyOf('open:writes'), id)
-- The notes on lists and queries end with this generation; the note #* stands for them all.
saveBuffers({ id, newer and extend(refused, nil, newer) or refused, '#*', '' }, newer and {} or { id })
call('HINCRBY', STATE, 'mark', 1)
call('HINCRBY', STATE, 'carried', 1)
call('HSET', STATE, 'refusal', ARGV[3])
return {}
