-- The short cut for the commonest write: a small increment of an integer that stays far
-- from its limits. It does what run would, in half the instructions.
-- It takes the numbers of a plan's hint, and reports false if run has to do the work.
local function count(i, column, delta, safeBits)
  local entry, at = entries[i], HEADER + 1
  local high, low, size = byte(entry, at, at + 2)
  while size and size < 254 and high == 0 and low < column do
    at = at + 3 + size
    high, low, size = byte(entry, at, at + 2)
  end
  local sum = size and size < 15 and high == 0 and low == column and tonumber(sub(entry, at + 3, at + 2 + size))
  if not sum or sum % 1 ~= 0 then
    return false
  end
  sum = sum + delta
  if sum < 0 or sum >= 2 ^ safeBits then
    return false
  end
  local text = format('%d', sum)
  entries[i] = ROW .. sub(entry, HEADER + 1, at + 1) .. char(#text) .. text .. sub(entry, at + 3 + size)
  written[i] = QUEUED
  if stepRows[steps] ~= i then
    steps = steps + 1
    stepRows[steps] = i
  end
  return true
end
