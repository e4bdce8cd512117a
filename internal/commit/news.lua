-- Included after rows.lua. Call it only if there are subscribers, and before the entries are stored.
-- own, if given, is what local.Cache.Holding returns, and then the writer's own message is returned.
local function announceWrites(visible, own)
  local changed, rows = {}, {}
  for i = 1, ROWS do
    if written[i] then
      changed[#changed + 1] = ids[i]
      rows[#changed] = i
    end
  end
  local function valueOf(n)
    return states[rows[n]] ~= '?' and states[rows[n]] .. sub(entries[rows[n]], HEADER + 1)
  end
  local function holds(n)
    return byte(own, OWNER_SIZE + rows[n]) == 49
  end
  return #changed > 0 and announce(version, changed, visible and valueOf, own and sub(own, 1, OWNER_SIZE), holds)
end
