-- Drops the entries of some rows, or with no rows, of a whole table. Sessions that
-- read them under X leases lose those leases.
-- ARGV: epoch, the table's id, and a revision of its schema to do this once for (or 0).
-- Returns: nothing.

ignoreMaxMemory()
useLeases()

if ARGV[3] ~= '0' then
  if tonumber(call('HGET', STATE, 'revision:' .. ARGV[2]) or 0) >= tonumber(ARGV[3]) then
    return {}
  end
  call('HSET', STATE, 'revision:' .. ARGV[2], ARGV[3])
end

local function void(owner)
  if owner and owner.state == 'x' then
    dismiss(owner)
  end
end

for i = 1, ROWS do
  call('DEL', KEYS[FIXED + i])
  void(opponent(rowID(i), false))
end

if ROWS == 0 then
  local floor = ',' .. ARGV[2] .. '='
  call('SET', STAMP, (string.gsub(stamp, floor .. '%x+', '')) .. floor .. format('%013x', clock))
  for _, field in ipairs(call('HKEYS', LEASES)) do
    if sub(field, 1, 1) == 'o' then
      void(ownerOf(sub(field, 2)))
    end
  end
end
return {}
