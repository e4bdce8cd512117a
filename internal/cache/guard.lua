-- Included after base.lua in every script that works inside an epoch. It refuses
-- to go on in any other epoch, or if part of the namespace is missing.
-- ARGV[1]: the epoch.

local epoch = ARGV[1]
local stamp = call('GET', STAMP)
local counters = call('HMGET', STATE, 'epoch', 'tail', 'applied', 'clock', 'layout', 'subscribers')
local leaseFields = call('HLEN', LEASES)
if not stamp or sub(stamp, 1, EPOCH_SIZE) ~= epoch or counters[1] ~= epoch or leaseFields == 0 then
  return redis.error_reply('CADSEPOCH the epoch has changed')
end
local tail, applied, clock = tonumber(counters[2]), tonumber(counters[3]), tonumber(counters[4])

-- A script that depends on the layout fails with this, unless it was given this revision.
local layout, OTHER_LAYOUT = counters[5], 'CADSLAYOUT the layout has changed'

-- If there are any, a script has to announce the entries that it changes; see internal/local.
local subscribers = counters[6]

-- Returns a version that has never been used. Save the clock after using it.
local function nextVersion()
  clock = clock + 1
  return epoch .. format('%013x', clock)
end

-- Returns the stored entries of the first rows, with false for those that are missing.
local function readEntries(count)
  return inSlices('MGET', nil, KEYS, FIXED + 1, FIXED + count)
end

-- Returns the state of row i's entry, or nothing if the stamp disowns it.
local function stateOf(i, entry)
  if not entry or #entry <= VERSION_SIZE or sub(entry, 1, EPOCH_SIZE) ~= epoch then
    return
  end
  if #stamp > EPOCH_SIZE then
    local _, at = string.find(stamp, ',' .. string.match(KEYS[FIXED + i], '^%w+', ID_AT) .. '=', 1, true)
    if at and (tonumber(sub(entry, EPOCH_SIZE + 1, VERSION_SIZE), 16) or 0) <= tonumber(sub(stamp, at + 1, at + 13), 16) then
      return
    end
  end
  return sub(entry, VERSION_SIZE + 1, VERSION_SIZE + 1)
end

-- Has the stamp disown every entry of a family up to the present version.
local function disown(family)
  local floor = ',' .. family .. '='
  stamp = (string.gsub(stamp, floor .. '%x+', '')) .. floor .. format('%013x', clock)
  call('SET', STAMP, stamp)
end
