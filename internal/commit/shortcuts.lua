-- The short cuts for the commonest writes: a lone Put, and a small increment of an integer that
-- stays far from its limits. They do what run would, in half the instructions.

-- Returns an entry with a number added to one field, or nothing if run has to do that.
local function counted(entry, column, delta, safeBits)
  local at = HEADER + 1
  local high, low, size = byte(entry, at, at + 2)
  while size and size < 254 and high == 0 and low < column do
    at = at + 3 + size
    high, low, size = byte(entry, at, at + 2)
  end
  local sum = size and size < 15 and high == 0 and low == column and tonumber(sub(entry, at + 3, at + 2 + size))
  if not sum or sum % 1 ~= 0 then
    return
  end
  sum = sum + delta
  if sum < 0 or sum >= 2 ^ safeBits then
    return
  end
  local text = format('%d', sum)
  return ROW .. sub(entry, HEADER + 1, at + 1) .. char(#text) .. text .. sub(entry, at + 3 + size)
end

-- Runs units by their hints for as long as it can. It returns where the next plan and records
-- begin, and how many units and sessions have passed.
local function takeShortCuts(planAt, at)
  local units, passed = 0, 0
  while true do
    local hint, i, column, bits, a, b, c, sessions, planSize, high, low = byte(plan, planAt, planAt + 10)
    if not hint or hint == 1 or leased[i] then
      break
    end
    local number, next, entry = (a * 256 + b) * 256 + c, at + high * 256 + low, nil
    if bits == 0 then
      entry = entryOf(records, at + number, next)
    elseif states[i] == 'r' then
      entry = counted(entries[i], column, number - 8388608, bits)
    end
    if not entry then
      break
    end
    states[i], entries[i], written[i] = 'r', entry, QUEUED
    if stepRows[steps] ~= i then
      steps = steps + 1
      stepRows[steps] = i
    end
    planAt, at = planAt + planSize, next
    units, passed = units + 1, passed + sessions
  end
  return planAt, at, units, passed
end
