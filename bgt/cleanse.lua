-- Drops the entries that rejected sessions touched, unless a session has come since they were sought.
-- From then until the queue is trimmed, no miss takes a value from it; see mapping/miss.lua.
-- KEYS: the fixed ones, then those entries and families.
-- ARGV: epoch, the tail up to which they were sought, and the fence up to which the store had given its verdicts.
-- Returns: 1 if that is done, or 0 if the tail has moved.

if tail ~= tonumber(ARGV[2]) then
  return { 0 }
end
ignoreMaxMemory()
noteCleansing(ARGV[3], ARGV[2])
if ROWS > 0 then
  local ids = {}
  for i = 1, ROWS do
    ids[i] = rowID(i)
  end
  recall(ids)
end
return { 1 }
