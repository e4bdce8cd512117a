-- Included by the scripts that take fields apart (see fields.go).

-- Returns where the field that begins at text[at] ends.
local function fieldEnd(text, at)
  local size, a, b, c, d = byte(text, at + 2, at + 6)
  if size == 254 and d then
    return at + 7 + ((a * 256 + b) * 256 + c) * 256 + d
  elseif size == 255 or not size then
    return at + 3
  end
  return at + 3 + size
end
