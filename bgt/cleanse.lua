-- Drops the entries that rejected sessions touched, unless a session has come since they were sought.
-- KEYS: the fixed ones, then those entries and families.
-- ARGV: epoch, the tail up to which they were sought.
-- Returns: 1 if that is done, or 0 if the tail has moved.

if tail ~= tonumber(ARGV[2]) then
  return { 0 }
elseif ROWS > 0 then
  ignoreMaxMemory()
  local ids = {}
  for i = 1, ROWS do
    ids[i] = rowID(i)
  end
  recall(ids)
end
return { 1 }
